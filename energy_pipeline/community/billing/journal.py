"""A year's bookings for the bookkeeper: each row debits one account and credits another."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from energy_pipeline.community.billing.accounts import Accounts
from energy_pipeline.community.billing.document import Document
from energy_pipeline.community.documents import TableRows

HEADER = (
    *("date", "number", "kind", "member", "name", "text", "debit", "credit", "amount", "currency"),
    *("vat_rate", "kwh", "supplied_from", "supplied_to"),
)
ACCOUNTS = {"received": "energy sold", "supplied": "energy bought", "fee": "fees"}
MEMBERS = "members"


def journal(documents: Sequence[Document], accounts: Accounts, year: int) -> TableRows:
    """The `documents` of what was supplied in the year, and the payments that were booked in it."""
    rows = [*(row for document in documents for row in _of_document(document)), *_of_payments(accounts, year)]
    return [
        HEADER,
        *([row.get(name) for name in HEADER] for row in sorted(rows, key=lambda row: row["date"])),
    ]


def _of_document(document: Document) -> Iterator[dict[str, Any]]:
    head = document.head
    about = {
        "date": document.issued_on,
        "number": document.number,
        "kind": document.kind,
        "member": head.member,
    }
    about |= {"name": head.recipient.name, "currency": head.currency}
    amends = f", amends {document.amends[0]}" if document.amends else ""
    for line in (line for line in document.lines if line.amount):
        days = {"supplied_from": line.first_day, "supplied_to": line.last_day}
        text = {
            "text": (line.text or ACCOUNTS[line.item]) + amends,
            "kwh": None if line.text else line.quantity,
        }
        yield about | days | text | {"vat_rate": line.vat} | _booking(ACCOUNTS[line.item], line.amount)
    account = "VAT on purchases" if document.self_billed else "VAT on sales"
    days = dict(zip(("supplied_from", "supplied_to"), document.period, strict=True))
    for each in (each for each in document.vat_sums if each.vat):
        yield about | days | {"text": f"VAT{amends}", "vat_rate": each.rate} | _booking(account, each.vat)


def _of_payments(accounts: Accounts, year: int) -> Iterator[dict[str, Any]]:
    by_hand = {
        number
        for (number,) in accounts.books.execute("select id from entries where content ->> 'form' = 'hand'")
    }
    query = "select member, content ->> '$.head.recipient.name', max(serial) from documents group by member"
    names = {member: name for member, name, _ in accounts.books.execute(query)}
    for own in accounts.settlements.values():
        for posting in own.postings:
            if isinstance(posting.booked_on, date) and posting.booked_on.year == year:
                about = {"date": posting.booked_on, "number": own.numbers[0], "member": own.member}
                about |= {"name": names[own.member], "text": own.reference, "currency": own.currency}
                kind = {"kind": "return" if posting.kind == "returned" else "payment"}
                yield (
                    about
                    | kind
                    | _booking("by hand" if posting.entry in by_hand else "bank", -posting.amount)
                )


def _booking(account: str, owed: Decimal) -> dict[str, Any]:
    """`owed` is what the member's debt rises by."""
    debit, credit = (MEMBERS, account) if owed > 0 else (account, MEMBERS)
    return {"debit": debit, "credit": credit, "amount": abs(owed)}
