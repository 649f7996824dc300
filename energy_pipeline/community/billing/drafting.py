"""Drafts one member's documents: the difference between what they owe and what stands invoiced."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property

from energy_pipeline.community.billing import fees
from energy_pipeline.community.billing.charges import Charges, Key, Lines
from energy_pipeline.community.billing.closed_energy import ClosedEnergy
from energy_pipeline.community.billing.document import (
    Document,
    Draft,
    Letterhead,
    Line,
    stored_documents,
    vat_sums,
)
from energy_pipeline.community.billing.ledger import Books
from energy_pipeline.community.books import last_day_of
from energy_pipeline.community.causes import Cause
from energy_pipeline.community.lines import StatementLine
from energy_pipeline.community.statements import SHARED_FLOWS
from energy_pipeline.site.contacts import REVERSE_CHARGE
from energy_pipeline.site.membership import Membership
from energy_pipeline.site.settings import Site

EARLIER = "earlier"  # begins the item of a correction to a month that was not invoiced
Owed = dict[Key, Lines]


@dataclass(frozen=True)
class Change:
    """The charges that are to stand, and the document for them. Charges without lines need none."""

    owed: Owed
    draft: Draft | None = None


@dataclass(frozen=True)
class MemberDrafting:
    books: Books
    site: Site
    closed: ClosedEnergy
    member: str
    standing: Charges
    due_months: set[date]  # those that are to be invoiced, if they have not been

    def changes(self) -> list[Change]:
        """New invoices first, then credit notes, then corrections."""
        owed = self._owed()
        groups: defaultdict[tuple[int, str, int], Owed] = defaultdict(dict)
        for key, lines in owed.items():
            if key not in self.standing or _nets(lines) != _nets(self.standing[key].lines):
                groups[self._place(key, lines)][key] = lines
        return [Change(own, self._draft(own, number)) for (_, number, _), own in sorted(groups.items())]

    def reissued(self, month: date) -> list[Change]:
        """Cancels that month's invoices and issues them anew, if today's settings would make others."""
        months, old = self._invoiced_with({month})
        numbers = {charge.number for charge in old.values() if charge.number}
        rest = {key: charge for key, charge in self.standing.items() if key not in old}
        changes = replace(self, standing=rest, due_months=months).changes()
        owed = {key: lines for change in changes for key, lines in change.owed.items()}
        documents = [self._document(number) for number in sorted(numbers)]
        new = {_particulars(change.draft) for change in changes if change.draft and not change.draft.amends}
        is_same = all(_charges(owed.get(key, ())) == _charges(charge.lines) for key, charge in old.items())
        if (
            old
            and is_same
            and new == set(map(_particulars, documents))
            and not any(map(owed.get, owed.keys() - old))
        ):
            return []
        return [*map(self._cancellation, documents), *changes]

    def _invoiced_with(self, months: set[date]) -> tuple[set[date], Charges]:
        """Those months and all that share a document with them, and the charges of them all."""
        arose = {key: _month_of(key, charge.lines) for key, charge in self.standing.items()}
        numbers = {self.standing[key].number for key in arose if arose[key] in months} - {None}
        found = {
            key: charge
            for key, charge in self.standing.items()
            if arose[key] in months or charge.number in numbers
        }
        reached = {month for key in found if (month := arose[key]) and month in self.closed.months}
        return (months, found) if reached <= months else self._invoiced_with(months | reached)

    @cached_property
    def _memberships(self) -> tuple[Membership, ...]:
        assert self.site.community
        return self.site.community.members.get(self.member, ())

    @cached_property
    def _held(self) -> list[fees.Span]:
        return [(held.first_day, held.last_day) for held in self._memberships]

    @cached_property
    def _head(self) -> Letterhead:
        """A member who is no longer listed is written to as before."""
        head = Letterhead.of(self.site, self.member)
        earlier = [] if self._memberships else stored_documents(self.books, "member = ?", self.member)
        if not earlier:
            return head
        return head.model_copy(
            update={key: getattr(earlier[-1].head, key) for key in ("recipient", "language")}
        )

    def _document(self, number: str) -> Document:
        [document] = stored_documents(self.books, "number = ?", number)
        return document

    def _owed(self) -> Owed:
        assert self.site.billing
        owed: Owed = {}
        new_months = []
        for month in sorted(self.closed.months):
            is_invoiced = Key("received", month) in self.standing
            is_member = self._days_in(month) or self.closed.lines.get((self.member, month))
            if is_invoiced or (is_member and month in self.due_months):
                new_months += [month] * (not is_invoiced)
                owed |= self._energy(month, "", self.closed.lines.get((self.member, month), []))
                corrections = []
            else:
                corrections = self.closed.since_billing.get((self.member, month), [])
            earlier = self._energy(month, f"{EARLIER} ", corrections)
            owed |= {key: lines for key, lines in earlier.items() if lines or key in self.standing}
        return owed | fees.fees_owed(self.site.billing, self.member, self._held, self.standing, new_months)

    def _days_in(self, month: date) -> list[fees.Span]:
        return fees.within(self._held, month, last_day_of(month))

    def _energy(self, month: date, prefix: str, lines: list[StatementLine]) -> Owed:
        """What was not invoiced had no VAT, and so its correction has none."""
        days = self._days_in(month) or [(month, last_day_of(month))]
        return {
            (key := Key(prefix + flow, month)): tuple(
                Line(
                    item=flow,
                    first_day=min(days)[0],
                    last_day=max(days)[1],
                    quantity=line.kwh,
                    price=line.price,
                    amount=line.amount,
                    vat=Decimal(0) if prefix else self._rate(key),
                    is_mean=line.is_mean,
                )
                for line in lines
                if line.flow == flow
            )
            for flow in SHARED_FLOWS
        }

    def _rate(self, key: Key) -> Decimal:
        """A correction has the rate of what it corrects."""
        assert self.site.billing
        if key in self.standing and self.standing[key].lines:
            return self.standing[key].lines[0].vat
        if key.item == "received":
            return self.site.billing.vat_on(key.period)
        rate = self._suppliers_rate(key.period)
        return rate if isinstance(rate, Decimal) else Decimal(0)

    def _suppliers_rate(self, month: date) -> Decimal | str | None:
        """That of their last membership in the month."""
        begun = [held for held in self._memberships if held.first_day <= last_day_of(month)]
        return max(begun, key=lambda held: held.first_day).vat if begun else None

    def _place(self, key: Key, lines: Lines) -> tuple[int, str, int]:
        """Which document a charge goes on: a rank, the number that it amends, and its year."""
        is_supply = key.item.endswith("supplied")
        if key in self.standing and (number := self.standing[key].number):
            return 6, number, 0
        year = lines[0].first_day.year if lines else key.period.year
        if key.item.startswith(EARLIER):
            return 4 + is_supply, "", year
        return is_supply + (is_supply and self._suppliers_rate(key.period) == REVERSE_CHARGE), "", year

    def _draft(self, owed: Owed, amended: str) -> Draft | None:
        before = {key: self.standing[key].lines for key in owed if key in self.standing}
        lines = [
            line
            for key in sorted(owed, key=lambda key: (key.item.startswith(fees.ITEM), key.period))
            for line in _difference(before.get(key, ()), owed[key])
        ]
        if not lines:
            return None
        months = sorted({key.period for key in owed if key.item.endswith(SHARED_FLOWS)})
        common = {
            "head": self._head,
            "lines": lines,
            "causes": tuple(dict.fromkeys(self._causes(owed))),
            "meters": [
                meter for month in months for meter in self.closed.meters.get((self.member, month), ())
            ],
        }
        if amended:
            return self._correction(self._document(amended), owed, **common)
        assert self.site.billing and self.site.community
        is_supply, is_earlier = lines[0].item == "supplied", next(iter(owed)).item.startswith(EARLIER)
        vat_note = (
            self.site.community.contact(self.member).vat_note if is_supply else self.site.billing.vat_note
        )
        return Draft(
            kind="correction" if is_earlier else "credit_note" if is_supply else "invoice",
            self_billed=is_supply,
            year=lines[0].first_day.year,
            vat_sums=vat_sums(lines),
            vat_note=None if is_earlier else vat_note,
            reverse_charge=is_supply
            and not is_earlier
            and self._suppliers_rate(months[-1]) == REVERSE_CHARGE,
            **common,
        )

    def _correction(self, amended: Document, owed: Owed, **fields: object) -> Draft:
        before = {
            key: charge.lines for key, charge in self.standing.items() if charge.number == amended.number
        }
        kept = {key: getattr(amended, key) for key in ("self_billed", "year", "vat_note", "reverse_charge")}
        sums = vat_sums(_all((before | owed).values()), _all(before.values()))
        about = {"kind": "correction", "amends": (amended.number, amended.issued_on), "vat_sums": sums}
        return Draft.model_validate(kept | about | fields)

    def _cancellation(self, document: Document) -> Change:
        own = {key: charge.lines for key, charge in self.standing.items() if charge.number == document.number}
        owed: Owed = dict.fromkeys(own, ())
        if not (lines := [line.reversed() for line in _all(own.values())]):
            return Change(owed)
        return Change(owed, self._correction(document, owed, head=self._head, lines=lines, cancels=True))

    def _causes(self, owed: Owed) -> Iterator[str]:
        _ = self._head.spoken
        for key in owed:
            charge = self.standing.get(key)
            if charge and key.item.startswith(fees.ITEM):
                yield _("The days of the membership were changed.")
            elif charge or key.item.startswith(EARLIER):
                found = self.closed.causes.get((self.member, key.period), [])
                new = [
                    cause
                    for billed_in, cause in found
                    if (billed_in > charge.as_of if charge else self.closed.months[billed_in])
                ]
                yield from (cause.text_in(_) for cause in new or [Cause("unknown")])


def _month_of(key: Key, lines: Lines) -> date | None:
    """The month for which a charge was first invoiced. None for a correction to one that had no invoice."""
    if key.item in SHARED_FLOWS:
        return key.period
    return min((line.window[0].replace(day=1) for line in lines if line.window), default=None)


def _charges(lines: Lines) -> list[tuple[object, ...]]:
    return [line.charge for line in lines]


def _nets(lines: Lines) -> dict[Decimal, Decimal]:
    """By rate of VAT. A change that leaves these as they are is worth no document."""
    return {each.rate: each.net for each in vat_sums(lines) if each.net}


def _all(groups: Iterable[Lines]) -> list[Line]:
    return [line for lines in groups for line in lines]


def _difference(before: Lines, now: Lines) -> list[Line]:
    """Each line that has changed is taken back whole, and charged anew."""
    same = {*_charges(before)} & {*_charges(now)}
    taken_back = [line.reversed() for line in before if line.charge not in same]
    return taken_back + [line for line in now if line.charge not in same]


def _particulars(draft: Draft) -> tuple[object, ...]:
    """What, beside its lines, makes a document worth issuing anew."""
    return draft.self_billed, draft.head, draft.vat_note, draft.reverse_charge
