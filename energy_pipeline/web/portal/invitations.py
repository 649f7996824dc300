"""Invitation links, for the commands that print them."""

from contextlib import closing

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.project import PORT, Project
from energy_pipeline.site.settings import Site
from energy_pipeline.web.portal.logins import Login, Logins

LOCAL_URL = f"http://127.0.0.1:{PORT}"


def link(secret: str, url: str = LOCAL_URL) -> str:
    return f"{url.rstrip('/')}/invitation/{secret}"


def members_of(site: Site) -> list[str]:
    return list(site.community.members) if site.community else []


def login_for(site: Site, name: str, *, operator: bool) -> Login:
    """Validate a login's name: a member's must be in site.yaml, and an operator's must not be a member's."""
    members = members_of(site)
    if operator and name in members:
        raise InputError(f'"{name}" is a member. Give the operator\'s login another name.')
    if operator and (not name or name != name.strip() or not name.isprintable()):
        raise InputError(f"{name!r} cannot name a login. Use one line of text, with no space around it.")
    if not operator and name not in members:
        hint = suggest(name, members) if members else "It has no community."
        raise InputError(
            f'{site.file}: no member is named "{name}". {hint} For an operator, add  --operator.'
        )
    return Login(name, operator)


def first_links(project: Project, url: str = LOCAL_URL) -> dict[str, str]:
    """Fresh one-time links, by login name: for "operator" and, in a community, its first member.

    Either login is reset if it exists, so this is for the demo and not for a site in use.
    """
    wanted = [Login("operator", True), *(Login(name, False) for name in members_of(project.site)[:1])]
    with closing(Logins(project.home)) as logins:
        known = logins.states()
        return {
            login.name: link(logins.reset(login.name) if login in known else logins.invite(login), url)
            for login in wanted
        }
