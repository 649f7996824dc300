"""The way back in after a forgotten password: a link by mail. No answer shows whether a login exists."""

import logging

from energy_pipeline.community.billing.smtp import RefusedError, connected, hand_over, new_message
from energy_pipeline.errors import InputError
from energy_pipeline.languages import Language
from energy_pipeline.site.community import Community
from energy_pipeline.site.settings import Site
from energy_pipeline.web.portal.invitations import link
from energy_pipeline.web.portal.logins import Logins

log = logging.getLogger(__name__)


def login_name(site: Site, logins: Logins, typed: str) -> str:
    """A mail address stands for its member, if only one has it and no member or login is named so."""
    if not site.community or "@" not in typed:
        return typed
    typed = logins.spelt(typed)
    if typed in site.community.members or logins.has_password(typed):
        return typed
    found = _members_called(site.community, typed)
    return found[0] if len(found) == 1 else typed


def _members_called(community: Community, typed: str) -> list[str]:
    return [
        member
        for member in community.members
        if typed.casefold() in (text.casefold() for text in (member, *community.contact(member).email))
    ]


def send_links(site: Site, logins: Logins, asked: str, url: str, language: Language) -> None:
    """To each member with that name or mail address who has a login. It runs after the answer has gone."""
    assert site.mail and site.community
    for member in _members_called(site.community, asked):
        contact = site.community.contact(member)
        if not (contact.email and (secret := logins.recover(member))):
            continue
        _ = Language(logins.language(member) or contact.language or language.code)
        paragraphs = [
            _(
                "Someone asked for a new password for the login {name}. This link sets one, within an hour:",
                name=member,
            ),
            link(secret, url),
            _("If that was not you, ignore this mail. Your password stays as it is."),
        ]
        subject = f"{site.name}: " + _("a new password")
        message = new_message(
            site.mail, site.name, contact.name or member, contact.email, subject, paragraphs, _
        )
        try:
            with connected(site, site.mail) as server:
                hand_over(server, site.mail.sender, contact.email, message, lambda: None)
        except (InputError, RefusedError, OSError) as error:
            log.warning("A link for a new password could not be mailed: %s", error)
