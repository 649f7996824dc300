"""Sends each mail once. The ledger has what became of each, so a second try reaches only those who got none.

A mail is "unsure" from just before its last line until the server's answer is stored. If the connection or
the machine fails in between, it may have gone, so only the treasurer can have it sent again.
"""

import smtplib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from email.message import EmailMessage
from functools import partial
from typing import Literal

from energy_pipeline.community.billing.document import Letterhead
from energy_pipeline.community.billing.ledger import Books, Ledger
from energy_pipeline.community.billing.smtp import RefusedError, connected, hand_over, new_message
from energy_pipeline.community.tables import community_of
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.site.mail import Mail
from energy_pipeline.site.settings import Site

# The first three are stored.
Outcome = Literal["sent", "unsure", "failed", "sent before", "no address", "would send"]
GONE = ("sent", "unsure")
PER_CONNECTION = 50  # servers limit this


@dataclass(frozen=True)
class Letter:
    key: str  # the same for every try
    purpose: Literal["invoice", "reminder", "year"]
    head: Letterhead
    subject: str
    paragraphs: Sequence[str]
    attachments: Callable[[], dict[str, bytes]]  # PDFs by name


@dataclass(frozen=True)
class Delivery:
    letter: Letter
    recipients: tuple[str, ...]
    outcome: Outcome
    error: str | None = None


def mail_of(site: Site) -> Mail:
    if site.mail is None:
        raise InputError(f"{site.file}: no mail server is named. Add one under  mail:")
    return site.mail


def send(
    project: Project, ledger: Ledger, letters: Sequence[Letter], today: date, *, dry_run: bool = False
) -> Iterator[Delivery]:
    """Raises InputError if the server cannot be reached. The mails that were left are then failed."""
    site, community = project.site, community_of(project.site)
    with project.warehouse.lock("outbox"), ExitStack() as connection:
        server, count = None, 0
        for place, letter in enumerate(letters):
            recipients = community.contact(letter.head.member).email
            if (state := _state(ledger, letter)) in GONE:
                yield Delivery(letter, recipients, "sent before" if state == "sent" else "unsure")
            elif dry_run or not recipients:
                yield Delivery(letter, recipients, "would send" if recipients else "no address")
            else:
                if server is None or count == PER_CONNECTION:
                    connection.close()
                    try:
                        server, count = connection.enter_context(connected(site, mail_of(site))), 0
                    except InputError as error:
                        _record(ledger, _to_send(ledger, site, letters[place:]), "failed", str(error), today)
                        raise
                delivery = _try(server, ledger, mail_of(site), letter, recipients, today)
                server, count = server if delivery.outcome == "sent" else None, count + 1
                yield delivery


def decide_unsure(books: Books, keys: Sequence[str], *, has_arrived: bool) -> None:
    """Without `has_arrived` the mails are sent again, also those that the server took."""
    query = (
        "update mails set state = 'sent' where key = ?" if has_arrived else "delete from mails where key = ?"
    )
    books.executemany(query, [(key,) for key in keys])


def _to_send(ledger: Ledger, site: Site, letters: Sequence[Letter]) -> list[Letter]:
    """Those that have an address, and have not gone."""
    contact = community_of(site).contact
    return [each for each in letters if contact(each.head.member).email and _state(ledger, each) not in GONE]


def _state(ledger: Ledger, letter: Letter) -> str | None:
    return next(
        (state for (state,) in ledger.rows("select state from mails where key = ?", letter.key)), None
    )


def _record(
    ledger: Ledger, letters: Sequence[Letter], outcome: Outcome, error: str | None, day: date
) -> None:
    rows = [(each.key, each.head.member, each.purpose, outcome, error, str(day)) for each in letters]
    with ledger.books() as books:
        books.executemany("replace into mails values (?, ?, ?, ?, ?, ?)", rows)


def _try(
    server: smtplib.SMTP, ledger: Ledger, mail: Mail, letter: Letter, recipients: tuple[str, ...], today: date
) -> Delivery:
    outcomes: list[Outcome] = []

    def record(outcome: Outcome, error: str | None = None) -> Delivery:
        _record(ledger, [letter], outcome, error, today)
        outcomes.append(outcome)
        return Delivery(letter, recipients, outcome, error)

    message = _message(mail, letter, recipients)
    try:
        hand_over(server, mail.sender, recipients, message, partial(record, "unsure"))
    except RefusedError as error:
        return record("failed", str(error))
    except OSError as error:
        return record("unsure" if outcomes else "failed", str(error))
    return record("sent")


def _message(mail: Mail, letter: Letter, recipients: tuple[str, ...]) -> EmailMessage:
    head = letter.head
    message = new_message(
        mail,
        head.issuer.name,
        head.recipient.name,
        recipients,
        letter.subject,
        letter.paragraphs,
        head.spoken,
    )
    for name, content in letter.attachments().items():
        message.add_attachment(content, maintype="application", subtype="pdf", filename=name)
    return message
