"""Giving drafts their numbers and their payment, and entering them in the ledger."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from energy_pipeline.community.billing import numbers
from energy_pipeline.community.billing.accounts import Accounts, Posting, Settlement
from energy_pipeline.community.billing.bank_days import debit_day
from energy_pipeline.community.billing.charges import Charge, standing_charges, store_charge
from energy_pipeline.community.billing.closed_energy import ClosedEnergy
from energy_pipeline.community.billing.document import NOTHING, Document, Draft, Method, Payment
from energy_pipeline.community.billing.drafting import Change, MemberDrafting
from energy_pipeline.community.billing.ledger import Books, set_note, to_cents
from energy_pipeline.community.books import last_day_of
from energy_pipeline.community.tables import community_of
from energy_pipeline.errors import InputError
from energy_pipeline.site.billing import Billing
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection


def billing_of(site: Site) -> Billing:
    """Raises InputError if the site issues no invoices."""
    if site.billing is None:
        raise InputError(f"{site.file}: this site issues no invoices. Say who does under  billing:")
    return site.billing


def issue_due(db: Connection, books: Books, site: Site, month: date, today: date) -> list[Document]:
    """For the closing of `month`: every closed month of a finished billing period, and every correction."""
    closed, billing = ClosedEnergy.read(db, site.currency), billing_of(site)
    last_end = max(filter(billing.ends_period, closed.months), default=date.min)
    if month > last_end:
        return []
    due = {each for each, with_billing in closed.months.items() if with_billing and each <= last_end}
    issuer, draftings = Issuing(books, site, closed, month, today), _draftings(books, site, closed, due)
    return [document for each in draftings for document in issuer.enter(each.member, each.changes())]


def issue_anew(
    db: Connection, books: Books, site: Site, month: date, today: date, member: str | None
) -> list[Document]:
    """A closed month's documents with today's settings. Earlier ones are cancelled, if they differ."""
    closed = ClosedEnergy.read(db, site.currency)
    issuer = Issuing(books, site, closed, month, today)
    return [
        document
        for each in _draftings(books, site, closed, set())
        if member in (None, each.member)
        for document in issuer.enter(each.member, each.reissued(month))
    ]


def _draftings(books: Books, site: Site, closed: ClosedEnergy, due: set[date]) -> Iterator[MemberDrafting]:
    standing = standing_charges(books)
    for member in sorted({*community_of(site).members, *standing, *(member for member, _ in closed.lines)}):
        yield MemberDrafting(books, site, closed, member, standing[member], due)


@dataclass
class Issuing:
    books: Books
    site: Site
    closed: ClosedEnergy
    month: date
    today: date

    def __post_init__(self) -> None:
        self._billing, self._accounts = billing_of(self.site), Accounts(self.books)
        self._serials = numbers.next_serials(self.books, self.today)

    def enter(self, member: str, changes: list[Change]) -> list[Document]:
        drafts = {next(self._serials): change.draft for change in changes if change.draft}
        documents = self._settle(member, drafts) if drafts else []
        issued = iter(documents)
        for change in changes:
            own = next(issued) if change.draft else None
            number = (own.amends[0] if own.amends else own.number) if own else None
            for key, lines in change.owed.items():
                is_amendable = own and not own.cancels and (lines or own.amends)
                charge = Charge(lines, number if is_amendable else None, self.closed.last_month)
                store_charge(self.books, member, key, charge)
        return documents

    def _settle(self, member: str, drafts: dict[int, Draft]) -> list[Document]:
        currency = next(iter(drafts.values())).head.currency
        cancelled = {draft.amends[0] for draft in drafts.values() if draft.cancels and draft.amends}
        unpaid = [own for own in self._accounts.of_member[member] if own.open and own.currency == currency]
        reissued = [own for own in unpaid if cancelled & set(own.numbers) and not own.is_waiting]
        replaced = [own for own in reissued if own.order is None]
        total = sum((draft.total for draft in drafts.values()), NOTHING)
        taken_over = self._taken_over(member, [*(own for own in unpaid if own.is_waiting), *replaced], total)
        named = {numbers.number_of(serial, self._billing.prefix): draft for serial, draft in drafts.items()}
        carried = sum(taken_over.values(), NOTHING)
        amount = total + carried
        contact = community_of(self.site).contact(member)
        method = self._method(member, to_cents(amount))
        due_on = self.today + self._billing.due
        payment = Payment(
            reference=numbers.reference_of(min(drafts)),
            method=method,
            amount=amount,
            due_on=debit_day(due_on, self.today) if method == "debit" else due_on,
            parts=[(draft.kind, number, draft.total) for number, draft in named.items()],
            carried=carried,
            replaces=[own.numbers[0] for own in replaced],
            leaves=[own.numbers[0] for own in reissued if own.order is not None],
            iban=contact.iban,
            mandate=contact.mandate,
        )
        row = (
            payment.reference,
            member,
            str(self.month),
            to_cents(amount),
            currency,
            method,
            str(payment.due_on),
        )
        self.books.execute("insert into settlements values (?, ?, ?, ?, ?, ?, ?)", row)
        for reference, part in taken_over.items():
            posting = Posting(part, "carried", None, None, payment.reference)
            self._accounts.post(self._accounts.settlements[reference], posting)
        shared = {"month": self.month, "issued_on": self.today, "payment": payment}
        documents = [Document(number=number, **shared, **dict(draft)) for number, draft in named.items()]
        for serial, document in zip(drafts, documents, strict=True):
            self._store(serial, document)
        set_note(self.books, numbers.RESTORED_ON, None)
        return documents

    def _taken_over(self, member: str, whole: list[Settlement], total: Decimal) -> dict[str, Decimal]:
        """By reference. What the member would be paid is first set off against their arrears."""
        taken = {own.reference: own.open for own in whole}
        for own in self._accounts.overdue(member):
            credit = -sum(taken.values(), total)
            if credit > 0 and own.reference not in taken and own.currency == self.site.currency:
                taken[own.reference] = min(credit, own.open)
        return taken

    def _method(self, member: str, cents: int) -> Method:
        community, issuer = community_of(self.site), self._billing.issuer
        # A member's last invoice has no next one to wait for.
        has_left = all(held.last_day <= last_day_of(self.month) for held in community.members.get(member, ()))
        if not cents:
            return "none"
        if abs(cents) < to_cents(self._billing.minimum) and not has_left:
            return "carried"
        if cents < 0:
            return "payout"
        can_collect = issuer.creditor_id and self.site.currency == "EUR" and community.contact(member).mandate
        return "debit" if can_collect else "transfer"

    def _store(self, serial: int, document: Document) -> None:
        row = {
            "number": document.number,
            "serial": serial,
            "member": document.head.member,
            "kind": document.kind,
            "month": str(document.month),
            "year": document.year,
            "settlement": document.payment.reference,
            "amends": document.amends and document.amends[0],
            "issued_on": str(document.issued_on),
            "net": to_cents(document.net),
            "fees": to_cents(document.fees),
            "vat": to_cents(document.vat),
            "content": document.model_dump_json(),
        }
        self.books.execute(f"insert into documents ({', '.join(row)}) values (:{', :'.join(row)})", row)
