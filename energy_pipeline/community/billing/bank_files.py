"""SEPA files for the bank. Each payment goes into one file, which is kept, so none is ordered twice."""

import re
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from energy_pipeline.community.billing.accounts import Accounts, Settlement
from energy_pipeline.community.billing.bank_days import business_day, debit_day
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.ledger import Books, from_cents, to_cents
from energy_pipeline.community.tables import community_of
from energy_pipeline.community.wording import listed, money
from energy_pipeline.hashing import digest
from energy_pipeline.site.settings import Site

SCHEMAS = {"debit": "pain.008.001.08", "payout": "pain.001.001.09"}
NAMES = {"debit": "debits", "payout": "transfers"}
UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "&": "+"})


@dataclass(frozen=True)
class BankFile:
    name: str
    made_on: date
    due_on: date
    payments: int
    total: Decimal
    content: bytes
    is_new: bool
    is_executed: bool  # a statement has shown a payment of it


def bank_files(books: Books, site: Site, month: date, today: date) -> tuple[list[BankFile], list[str]]:
    """The month's files, with a new one for what none has yet, and a sentence for what cannot go in any."""
    accounts, known = Accounts(books), {name for (name,) in books.execute("select id from bank_files")}
    left_out = []
    for member in accounts.of_member:
        accounts.set_off(member)  # for the payouts of a file that was withdrawn
    for method in SCHEMAS:
        due = [
            own
            for own in accounts.settlements.values()
            if (own.month, own.method, own.order) == (month, method, None)
            and own.open
            and not own.is_overpaid
        ]
        if ready := [own for own in due if _can_be_ordered(site, own)]:
            _add_file(books, site, ready, today)
        left_out += [
            f"{own.member} {money(own.open, own.currency)}" for own in due if not _can_be_ordered(site, own)
        ]
    executed = {own.file for own in accounts.settlements.values() if own.file and not own.is_ordered}
    query = """
        select id, name, made_on, due_on, count(*), abs(sum(amount)), content
        from bank_files join orders on file = id
        where month = ? and not withdrawn group by id order by name
    """
    files = [
        BankFile(
            name,
            date.fromisoformat(made),
            date.fromisoformat(due),
            count,
            from_cents(total),
            content,
            own not in known,
            own in executed,
        )
        for own, name, made, due, count, total, content in books.execute(query, [str(month)])
    ]
    remedy = (
        "A bank file needs amounts in EUR, the issuer's and the member's iban, and for a debit a mandate."
    )
    return files, [
        f"In no bank file: {listed(left_out)}. {remedy} Add those and export again, or settle by hand."
    ] * bool(left_out)


def withdraw_file(books: Books, month: date, name: str) -> str | None:
    """For a file that the bank refused or never got. Returns why it cannot be withdrawn, if so."""
    query = "select id, withdrawn from bank_files where month = ? and name = ?"
    if not (found := books.execute(query, [str(month), name]).fetchone()):
        return f"{month:%Y-%m} has no bank file named {name}."
    if any(own.file == found[0] and not own.is_ordered for own in Accounts(books).settlements.values()):
        return f"The bank's statement shows that {name} was executed, so it cannot be withdrawn."
    books.execute("update bank_files set withdrawn = 1 where id = ?", [found[0]])
    return None


def _can_be_ordered(site: Site, settlement: Settlement) -> bool:
    """By today's details, so that a mended IBAN counts and a revoked mandate is not used."""
    issuer, contact = billing_of(site).issuer, community_of(site).contact(settlement.member)
    may_collect = settlement.method != "debit" or (issuer.creditor_id and contact.mandate)
    return bool(settlement.currency == "EUR" and issuer.iban and contact.iban and may_collect)


def _add_file(books: Books, site: Site, settlements: list[Settlement], today: date) -> None:
    month, method = settlements[0].month, settlements[0].method
    stem = f"{month:%Y-%m}-{NAMES[method]}"
    [(earlier,)] = books.execute("select count(*) from bank_files where name like ?", [f"{stem}%"])
    name = f"{stem}-{earlier + 1}.xml" if earlier else f"{stem}.xml"
    # The same payments get the same id after a restore too, by which banks refuse a file that they have had.
    hashed = digest(name, [own.reference for own in settlements])
    file_id = f"{NAMES[method][0]}{month:%Y%m}X{hashed[:12]}".upper()
    due_on = (
        debit_day(max(own.due_on for own in settlements), today) if method == "debit" else business_day(today)
    )
    content = _xml(site, method, settlements, file_id, due_on)
    books.execute(
        "insert into bank_files values (?, ?, ?, ?, ?, 0, ?)",
        [file_id, str(month), name, str(today), str(due_on), content],
    )
    books.executemany(
        "insert into orders values (?, ?, ?)",
        [(file_id, own.reference, to_cents(own.open)) for own in settlements],
    )


def _xml(site: Site, method: str, settlements: list[Settlement], file_id: str, due_on: date) -> bytes:
    from sepaxml import SepaDD, SepaTransfer
    from sepaxml.validation import try_valid_xml

    issuer, community = billing_of(site).issuer, community_of(site)
    config = {
        "name": _plain(issuer.name, 70),
        "IBAN": issuer.iban,
        "BIC": issuer.bic,
        "creditor_id": issuer.creditor_id,
    }
    config = {key: value for key, value in config.items() if value}
    writer = (SepaDD if method == "debit" else SepaTransfer)(
        config | {"batch": True, "currency": "EUR"}, SCHEMAS[method], clean=False
    )
    for own in settlements:
        contact = community.contact(own.member)
        payment: dict[str, Any] = {
            "name": _plain(contact.name or own.member, 70),
            "IBAN": contact.iban,
            "amount": abs(to_cents(own.open)),
            "description": _plain(f"{own.reference} {' '.join(own.numbers[:4])} {issuer.name}", 140),
            "endtoend_id": own.numbers[0],
        }
        # A first debit need not be marked as such, and one sequence type makes one booking.
        mandate = {"type": "RCUR", "mandate_id": contact.mandate, "mandate_date": contact.mandate_date}
        writer.add_payment(
            payment
            | (mandate | {"collection_date": due_on} if method == "debit" else {"execution_date": due_on})
        )
    content = re.sub(rb"<(MsgId|PmtInfId)>[^<]*", rb"<\1>" + file_id.encode(), writer.export(validate=False))
    try_valid_xml(content, SCHEMAS[method])
    return content


def _plain(text: str, length: int) -> str:
    """In the letters that every bank takes."""
    from text_unidecode import unidecode

    return (
        " ".join(re.sub(r"[^A-Za-z0-9/?:().,'+-]", " ", unidecode(text.translate(UMLAUTS))).split())[:length]
        or "-"
    )
