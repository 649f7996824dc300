"""Copies the ledger's documents to out_invoices, and says what in it needs a person."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import pyarrow as pa

from energy_pipeline.community.billing import ledger
from energy_pipeline.community.billing.accounts import Accounts
from energy_pipeline.community.billing.document import NOTHING
from energy_pipeline.community.billing.ledger import Books, from_cents, note
from energy_pipeline.community.wording import listed, money, months_text
from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.project import LEDGER, Project
from energy_pipeline.warehouse.database import Connection, insert, scalar
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish, finished_with

STAGE = "billing"
LOST = f"The warehouse lists invoices that {LEDGER} in the home folder lacks."
WAY_BACK = "Put that file back, or restore a backup."


def require_whole(db: Connection, books: Books) -> None:
    """Raises InputError if the ledger is gone or older than the warehouse: it would give numbers again."""
    last = scalar(db, "select arg_max(number, right(number, 10)) from out_invoices")
    if last and not books.execute("select 1 from documents where number = ?", [last]).fetchone():
        raise InputError(f"{LOST} {WAY_BACK}")


def mirror(db: Connection, books: Books) -> None:
    closed = {month for (month,) in db.execute("select distinct billed_in from closed_statements").fetchall()}
    if finished_with(db, STAGE) == (inputs := digest(note(books, ledger.REVISION), sorted(closed))):
        return
    require_whole(db, books)
    accounts = Accounts(books)
    query = """
        select number, member, month, kind, net, fees, vat, settlement, issued_on, amends
        from documents order by serial
    """
    rows: list[dict[str, Any]] = [
        {"number": number, "member": member, "month": date.fromisoformat(month), "kind": kind}
        | {
            "net_amount": from_cents(net),
            "fees_amount": from_cents(fees),
            "vat_amount": from_cents(vat),
            "total_amount": from_cents(net + vat),
        }
        | _of_payment(accounts, number, reference)
        | {"issued_on": date.fromisoformat(issued_on), "amends": amends}
        for number, member, month, kind, net, fees, vat, reference, issued_on, amends in books.execute(query)
    ]
    db.execute("delete from out_invoices")
    insert(db, "out_invoices", pa.Table.from_pylist(rows))
    reopened = sorted({row["month"] for row in rows} - closed)
    replace_findings(db, STAGE, [*_reopened(reopened), *_of_mails(books), *_of_payments(books, accounts)])
    finish(db, STAGE, "", inputs)


def _of_payment(accounts: Accounts, number: str, reference: str) -> dict[str, Any]:
    own = accounts.settlements[reference]
    is_first = own.numbers[0] == number
    return {
        "status": accounts.status(own),
        "due_on": own.due_on,
        "open_amount": own.open if is_first else NOTHING,
    }


def update_mirror(project: Project) -> None:
    """After a change of the ledger, and in each run, in case a command was killed before it got here."""
    with project.warehouse.transaction() as db:
        if not ((project.home / LEDGER).exists() or scalar(db, "select count(*) from out_invoices")):
            return
        try:
            with ledger.opened(project.home) as own, own.books() as books:
                mirror(db, books)
        except InputError as error:
            effect = "No invoice can be issued, sent or paid."
            replace_findings(
                db, STAGE, [Finding("ledger_unusable", LEDGER, str(error), effect, severity="error")]
            )
            finish(db, STAGE, "", "")


def _reopened(months: list[date]) -> Iterator[Finding]:
    if months:
        yield Finding(
            "invoiced_month_open",
            "billing",
            f"Invoices were issued for {months_text(months)}, which the warehouse has as open, as after a "
            "restore or a closing that was cut short.",
            "The invoices stand.",
            "Close it again, which issues only what differs from them.",
        )


def _of_mails(books: Books) -> Iterator[Finding]:
    said = {
        "unsure": (
            "It is not known whether the mail to {} arrived.",
            "Ask them, and then use  energy-pipeline invoices  with  --resend MEMBER  or  --arrived MEMBER",
        ),
        "failed": (
            "The mail to {} was not taken by the server.",
            "Mend the address or the server, and send again.",
        ),
    }
    for state, (cause, remedy) in said.items():
        query = "select distinct member from mails where state = ? and purpose = 'invoice' order by member"
        if members := [member for (member,) in books.execute(query, [state])]:
            yield Finding(f"mail_{state}", "mail", cause.format(listed(members)), remedy=remedy)


def _of_payments(books: Books, accounts: Accounts) -> Iterator[Finding]:
    [(count,)] = books.execute("select count(*) from entries where state in ('proposed', 'unmatched')")
    if count:
        yield Finding(
            "payment_undecided",
            "payments",
            f"The bank's statements have {count:,} entr{'y' if count == 1 else 'ies'} with no sure match.",
            "They count for no member.",
            "Decide each with  energy-pipeline payments SITE",
        )
    if returned := [
        own.member
        for own in accounts.settlements.values()
        if own.last("returned") and own.is_waiting and not own.is_overpaid
    ]:
        yield Finding(
            "payout_returned",
            "payments",
            f"The bank has returned our payment to {listed(returned)}.",
            "It is added to their next one.",
            "Mend the iban. To pay sooner, make a transfer that names the document's number.",
        )
    overdue = [
        f"{member} {money(sum((each.open for each in own), NOTHING), own[0].currency)}"
        for member in sorted(accounts.of_member)
        if (own := accounts.overdue(member))
    ]
    if overdue:
        remedy = (
            "Read the newest statement, and then remind them with  energy-pipeline payments SITE --remind"
        )
        yield Finding(
            "payment_overdue", "payments", f"Overdue or returned: {listed(overdue)}.", remedy=remedy
        )
