"""A year's statement for each member and its summary for the general meeting, from what was invoiced."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

from energy_pipeline.community.billing.accounts import STATUSES, Accounts
from energy_pipeline.community.billing.document import NOTHING, Document, Letterhead, Line
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.margin import Margin
from energy_pipeline.community.billing.outbox import Letter
from energy_pipeline.community.billing.printing import Part, Table, Text, print_page
from energy_pipeline.languages import Language
from energy_pipeline.site.settings import Site


@dataclass(frozen=True)
class Year:
    site: Site
    year: int
    today: date
    documents: Sequence[Document]  # of what was supplied in the year, whenever they were issued
    accounts: Accounts

    @cached_property
    def by_member(self) -> dict[str, list[Document]]:
        found = defaultdict(list)
        for document in self.documents:
            found[document.head.member].append(document)
        return dict(sorted(found.items()))

    def statement(self, member: str) -> bytes:
        documents, head = self.by_member[member], self._head(member)
        _, total = head.spoken, sum((document.total for document in documents), NOTHING)
        rows = [
            (
                f"{_(each.title)} {each.number}",
                _.day(each.issued_on),
                _(STATUSES[self.accounts.status(self.accounts.settlements[each.payment.reference])]),
                *(_.number(amount, 2) for amount in (each.net, each.vat, each.total)),
            )
            for each in documents
        ]
        header = (_("Document"), _("Date"), _("Payment"), _("Net"), _("VAT"), _("Total"))
        balance = sum((each.open for each in self.accounts.of_member[member]), NOTHING)
        sums = [
            (_("Total, {currency}", currency=head.currency), _.number(total, 2)),
            (self._open_label(_), _.number(balance, 2)),
        ]
        parts = [
            Text(
                _(
                    "This sums up your documents, with their corrections. It is no invoice, and asks for no "
                    "payment."
                )
            ),
            *_months(_, head.currency, documents),
            Text(_("Documents"), "heading"),
            Table(header, rows, sums, texts=3),
            Text(_("A negative amount is in your favour."), "note"),
        ]
        return print_page(
            head, _("Annual statement"), str(self.year), self.today, [(_("Member"), member)], parts
        )

    def letter(self, member: str) -> Letter:
        """After a further document for the year, it is a new letter."""
        head, last = self._head(member), self.by_member[member][-1].number
        _, name = head.spoken, f"{self.year}.pdf"
        title = f"{_('Annual statement')} {self.year}"
        paragraphs = [_("Attached: {documents}.", documents=title)]
        subject = f"{head.issuer.name}: {title}"
        return Letter(
            f"year {self.year} {last}",
            "year",
            head,
            subject,
            paragraphs,
            lambda: {name: self.statement(member)},
        )

    def summary(self) -> bytes:
        """It names no member."""
        head = Letterhead.of(self.site, "").model_copy(update={"language": billing_of(self.site).language})
        _, margin = head.spoken, Margin.of(_lines(self.documents))
        header = ("", head.currency)

        def table(rows: Iterable[tuple[str, Decimal]], total: tuple[str, Decimal] | None = None) -> Table:
            return Table(
                header,
                [(text, _.number(n, 2)) for text, n in rows],
                [(total[0], _.number(total[1], 2))] if total else [],
            )

        sources = [
            (_("The difference between the prices for taking and supplying"), margin.from_prices),
            (_("The difference between the energy taken and supplied"), margin.from_quantities),
            (_("Rounding to cents"), margin.from_rounding),
            (_("Fees"), margin.fees),
        ]
        sales, purchases = (
            sum((d.vat for d in self.documents if d.self_billed == side), NOTHING) for side in (False, True)
        )
        to_collect, to_pay = self.accounts.open_totals()
        owed = [(_("Members owe the community"), to_collect), (_("The community owes members"), to_pay)]
        parts = [
            *_months(_, head.currency, self.documents),
            Text(_("The community's margin"), "heading"),
            table(sources, (_("Margin, before its own costs"), margin.total)),
            Text(_("VAT"), "heading"),
            table(
                [(_("Charged to members"), sales), (_("Paid to members"), purchases)],
                (_("Balance"), sales + purchases),
            ),
            Text(self._open_label(_), "heading"),
            table(owed),
        ]
        facts = [
            (_("Members"), _.number(len(self.by_member))),
            (_("Documents"), _.number(len(self.documents))),
        ]
        return print_page(
            head, _("Annual summary"), str(self.year), self.today, facts, parts, is_letter=False
        )

    def _open_label(self, _: Language) -> str:
        return _("Open on {day}, from all years", day=_.day(self.today))

    def _head(self, member: str) -> Letterhead:
        is_listed = self.site.community and member in self.site.community.members
        return Letterhead.of(self.site, member) if is_listed else self.by_member[member][-1].head


def _lines(documents: Iterable[Document]) -> list[Line]:
    return [line for document in documents for line in document.lines]


def _months(_: Language, currency: str, documents: Sequence[Document]) -> Iterator[Part]:
    by_month = defaultdict(list)
    for line in _lines(documents):
        by_month[(line.window[0] if line.window else line.first_day).replace(day=1)].append(line)

    def row(label: str, lines: list[Line]) -> tuple[str, ...]:
        own = Margin.of(lines)
        energies = (_.number(kwh, 3) for kwh in (own.sold_kwh, own.bought_kwh))
        return (label, *energies, *(_.number(n, 2) for n in (own.sold, -own.bought, own.fees, own.total)))

    header = (_("Month"), _("Taken, kWh"), _("Supplied, kWh"), _("Taken"), _("Supplied"), _("Fees"), _("Net"))
    rows = [row(_.month(month), by_month[month]) for month in sorted(by_month)]
    yield Text(_("Shared energy and fees, in {currency} before VAT", currency=currency), "heading")
    yield Table(header, [*rows, row(_("The year"), _lines(documents))])
