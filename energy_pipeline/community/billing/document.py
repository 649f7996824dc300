"""An invoice, a credit note or a correction, with all that is printed on it. It is stored as this JSON."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Literal, Self

from pydantic import BaseModel

from energy_pipeline.community.billing.ledger import Books
from energy_pipeline.community.lines import MeterLine, cents
from energy_pipeline.community.statements import TITLES
from energy_pipeline.languages import Language, translatable
from energy_pipeline.site.billing import Per
from energy_pipeline.site.settings import Site

NOTHING = Decimal("0.00")
Kind = Literal["invoice", "credit_note", "correction"]
# debit: we collect it. transfer: the member pays it. payout: we pay it. carried: it waits for the next
# invoice.
Method = Literal["debit", "transfer", "payout", "carried", "none"]


class Line(BaseModel, frozen=True):
    """Its amount is its quantity times its price or, for a part of a month or year, that over `of_days`."""

    item: Literal["received", "supplied", "fee"]
    first_day: date
    last_day: date
    quantity: Decimal  # kWh, days, or 1
    price: Decimal | None  # None if a correction changes an amount and no energy
    amount: Decimal  # net; what the member owes is positive
    vat: Decimal
    is_mean: bool = False
    is_reversal: bool = False
    text: str = ""  # this and the rest are a fee's
    per: Per | None = None
    of_days: int | None = None
    window: tuple[date, date] | None = None  # the days that it was charged for, if one is a member on them

    @property
    def charge(self) -> tuple[object, ...]:
        """What a correction compares."""
        return self.quantity, self.price, self.amount, self.vat

    def reversed(self) -> Self:
        return self.model_copy(
            update={"quantity": -self.quantity, "amount": -self.amount, "is_reversal": True}
        )


class VatSum(BaseModel, frozen=True):
    rate: Decimal
    net: Decimal
    vat: Decimal


class Party(BaseModel, frozen=True):
    name: str
    address: str | None = None
    vat_id: str | None = None


class Payment(BaseModel, frozen=True):
    """The one net payment for a member's documents of one day."""

    reference: str
    method: Method
    amount: Decimal
    due_on: date
    parts: tuple[tuple[Kind, str, Decimal], ...]  # each document's kind, number and total
    carried: Decimal = NOTHING  # from earlier invoices
    replaces: tuple[
        str, ...
    ] = ()  # the numbers of cancelled documents whose open payment is part of this one
    leaves: tuple[str, ...] = ()  # and of those whose payment is with the bank, and so stands
    iban: str | None = None  # the member's
    mandate: str | None = None


class Letterhead(BaseModel, frozen=True):
    """What every page to a member has."""

    issuer: Party
    iban: str | None
    bic: str | None
    creditor_id: str | None
    email: str | None
    footer: str | None
    member: str
    recipient: Party
    language: str
    country: str | None
    currency: str

    @classmethod
    def of(cls, site: Site, member: str) -> Self:
        assert site.billing and site.community and site.currency
        issuer, contact = site.billing.issuer, site.community.contact(member)
        return cls(
            issuer=Party(name=issuer.name, address=issuer.address, vat_id=issuer.vat_id),
            iban=issuer.iban,
            bic=issuer.bic,
            creditor_id=issuer.creditor_id,
            email=site.mail.sender if site.mail else None,
            footer=site.billing.footer,
            member=member,
            recipient=Party(name=contact.name or member, address=contact.address, vat_id=contact.vat_id),
            language=site.language_of(member).code,
            country=site.language_of(member).country,
            currency=site.currency,
        )

    @property
    def spoken(self) -> Language:
        return Language(self.language, self.country)


class Draft(BaseModel, frozen=True):
    """A document before it has its number."""

    kind: Kind
    self_billed: bool  # the member is the supplier
    head: Letterhead
    year: int  # of what it bills
    lines: tuple[Line, ...]
    vat_sums: tuple[VatSum, ...]
    vat_note: str | None = None
    reverse_charge: bool = False
    amends: tuple[str, date] | None = None  # that document's number and day
    cancels: bool = False
    causes: tuple[str, ...] = ()  # in the member's language
    meters: tuple[MeterLine, ...] = ()

    @property
    def net(self) -> Decimal:
        return sum((line.amount for line in self.lines), NOTHING)

    @property
    def vat(self) -> Decimal:
        return sum((each.vat for each in self.vat_sums), NOTHING)

    @property
    def total(self) -> Decimal:
        return self.net + self.vat

    @property
    def fees(self) -> Decimal:
        return sum((line.amount for line in self.lines if line.item == "fee"), NOTHING)

    @property
    def title(self) -> str:
        return translatable("Cancellation") if self.cancels else TITLES[self.kind]

    @property
    def period(self) -> tuple[date, date]:
        """Of the energy and the monthly fees, since the days of other fees may reach beyond it."""
        lines = [line for line in self.lines if line.per in (None, "month")] or list(self.lines)
        return min(line.first_day for line in lines), max(line.last_day for line in lines)


class Document(Draft, frozen=True):
    number: str
    month: date  # with whose closing it was issued
    issued_on: date
    payment: Payment


def vat_sums(lines: Iterable[Line], before: Iterable[Line] = ()) -> tuple[VatSum, ...]:
    """For each rate, the VAT on the sum of the lines, less that on the sum of those `before` a correction.

    So a document and its corrections add up to the VAT that one right document would have had.
    """
    bases: defaultdict[Decimal, list[Decimal]] = defaultdict(lambda: [NOTHING, NOTHING])
    for side, own in enumerate((lines, before)):
        for line in own:
            bases[line.vat][side] += line.amount
    return tuple(
        VatSum(rate=rate, net=now - was, vat=cents(now * rate) - cents(was * rate))
        for rate, (now, was) in sorted(bases.items())
        if now != was or not was
    )


def stored_documents(books: Books, condition: str, *values: object) -> list[Document]:
    """In the order of their numbers. `condition` is SQL, and never a user's text."""
    rows = books.execute(f"select content from documents where {condition} order by serial", values)
    return [Document.model_validate_json(content) for (content,) in rows]
