"""How a document is laid out and worded. Its PDF is made once, and then kept."""

from collections.abc import Iterator, Sequence

from energy_pipeline.community.billing.document import Document, Letterhead, Line, Payment
from energy_pipeline.community.billing.ledger import Ledger
from energy_pipeline.community.billing.printing import (
    Cell,
    Panel,
    Part,
    Table,
    Text,
    in_fours,
    payment_code,
    print_page,
)
from energy_pipeline.community.statements import TITLES
from energy_pipeline.languages import Language, translatable

ITEMS = {
    "received": translatable("Electricity from the community"),
    "supplied": translatable("Electricity supplied to the community"),
}
BATCH = 50  # PDFs in one transaction


def pdfs_of(ledger: Ledger, documents: Sequence[Document]) -> Iterator[bytes]:
    for first in range(0, len(documents), BATCH):
        batch, query = documents[first : first + BATCH], "select content from pdfs where number = ?"
        if new := [(each.number, render(each)) for each in batch if not ledger.rows(query, each.number)]:
            with ledger.transaction() as books:
                books.executemany("insert or ignore into pdfs values (?, ?)", new)
        yield from (ledger.rows(query, each.number)[0][0] for each in batch)


def render(document: Document) -> bytes:
    head, _ = document.head, document.head.spoken
    facts = [(_("Period"), _.span(*document.period)), (_("Member"), head.member)]
    facts += [(_("Your VAT id"), head.recipient.vat_id)] if head.recipient.vat_id else []
    parts = [*_opening(document), _lines(document), *_notes(document), _payment(document), *_meters(document)]
    return print_page(head, _(document.title), document.number, document.issued_on, facts, parts)


def _opening(document: Document) -> Iterator[Part]:
    _ = document.head.spoken
    if document.self_billed:
        yield Text(
            _("Self-billing: you are the supplier, and we issue this document for you as your customer.")
        )
    if document.amends:
        values = {"number": document.amends[0], "day": _.day(document.amends[1])}
        if document.cancels:
            yield Text(
                _("This cancels {number} of {day}, which is issued anew with corrected details.", **values)
            )
        else:
            yield Text(_("This amends {number} of {day}.", **values))
    elif document.kind == "correction":
        yield Text(
            _(
                "This amends your statements for {period}, which had no invoice.",
                period=_.span(*document.period),
            )
        )
    yield from map(Text, document.causes)


def _lines(document: Document) -> Table:
    """On a self-billed document, what the member is paid is positive."""
    _, currency, sign = document.head.spoken, document.head.currency, -1 if document.self_billed else 1
    rows = [
        (
            _description(_, line, is_correction=bool(document.amends)),
            _quantity(_, line),
            "" if line.price is None else _.number(line.price, 2, 12) + "*" * line.is_mean,
            "" if document.reverse_charge else _.percent(line.vat),
            _.number(sign * line.amount, 2),
        )
        for line in document.lines
    ]
    sums = [(_("Net"), document.net)]
    for each in () if document.reverse_charge else document.vat_sums:
        sums.append(
            (_("VAT {rate} on {net}", rate=_.percent(each.rate), net=_.number(sign * each.net, 2)), each.vat)
        )
    total = (
        _("Total in your favour, {currency}", currency=currency)
        if document.self_billed
        else _("Total, {currency}", currency=currency)
    )
    return Table(
        (_("Description"), _("Quantity"), _("Net price"), _("VAT"), _("Net, {currency}", currency=currency)),
        rows,
        [(label, _.number(sign * amount, 2)) for label, amount in (*sums, (total, document.total))],
    )


def _description(_: Language, line: Line, *, is_correction: bool) -> Cell:
    details = [] if line.per in ("once", "joining") else [_.span(line.first_day, line.last_day)]
    if is_correction:
        details.append(_("as invoiced") if line.is_reversal else _("corrected"))
    return (line.text or _(ITEMS[line.item]), *filter(None, [", ".join(details)]))


def _quantity(_: Language, line: Line) -> str:
    if line.item != "fee":
        return f"{_.number(line.quantity, 3)} kWh"
    if not line.of_days:
        return _.number(line.quantity)
    is_whole = abs(line.quantity) == line.of_days
    share = (
        _.number(line.quantity / line.of_days) if is_whole else f"{_.number(line.quantity)}/{line.of_days}"
    )
    return _("{share} month", share=share) if line.per == "month" else _("{share} year", share=share)


def _notes(document: Document) -> Iterator[Part]:
    _ = document.head.spoken
    if document.reverse_charge:
        yield Text(_("Reverse charge: the customer owes the VAT."))
    if document.vat_note:
        yield Text(document.vat_note)
    if any(line.is_mean for line in document.lines):
        yield Text(_("* The mean of the prices in your intervals, weighted by energy."), "note")
    if document.amends and document.vat:
        yield Text(_("The VAT is that on the corrected total, less what was charged before."), "note")


def _payment(document: Document) -> Panel:
    """A member's documents of one day are paid together, and the first of them says how."""
    _, payment, currency = document.head.spoken, document.payment, document.head.currency
    if document.number != (first := payment.parts[0][1]):
        return Panel(
            _("This is settled together with {number}.", number=first),
            texts=[_("That document says what is paid, and how.")],
        )
    sums = [(f"{_(TITLES[kind])} {number}", total) for kind, number, total in payment.parts]
    sums += [(_("Carried forward"), payment.carried)] if payment.carried else []
    title, facts, texts = how_to_pay(document.head, payment)
    if len(sums) > 1:
        summands = "; ".join(f"{label}: {_.money(amount, currency)}" for label, amount in sums)
        texts = [*texts, _("The amount is the balance of these: {parts}.", parts=summands)]
    code = (
        payment_code(document.head, payment.amount, payment.reference)
        if payment.method == "transfer"
        else None
    )
    return Panel(title, facts, texts, code, _("Scan to pay"))


def how_to_pay(head: Letterhead, payment: Payment) -> tuple[str, list[tuple[str, str]], list[str]]:
    """A headline, the details of the payment, and further sentences. Mails say the same."""
    _, (title, facts, texts) = head.spoken, _by_method(head, payment)
    if payment.replaces:
        texts.append(
            _(
                "This takes the place of the payment that {numbers} announced. What you have paid on that is "
                "counted.",
                numbers=", ".join(payment.replaces),
            )
        )
    if payment.leaves:
        texts.append(
            _(
                "The payment that {numbers} announced stays as it is. This is only the difference.",
                numbers=", ".join(payment.leaves),
            )
        )
    return title, facts, texts


def _by_method(head: Letterhead, payment: Payment) -> tuple[str, list[tuple[str, str]], list[str]]:
    _ = head.spoken
    values = {"amount": _.money(abs(payment.amount), head.currency), "day": _.day(payment.due_on)}
    account = (
        [(_("Your account"), f"{payment.iban[:2]}\N{HORIZONTAL ELLIPSIS}{payment.iban[-4:]}")]
        if payment.iban
        else []
    )
    if payment.method == "transfer":
        return _("Please pay {amount} by {day}.", **values), transfer_details(head, payment.reference), []
    if payment.method == "debit":
        facts = [*account, (_("Mandate"), str(payment.mandate)), (_("Creditor id"), str(head.creditor_id))]
        title = _("We collect {amount} by SEPA direct debit, on or after {day}.", **values)
        return title, facts, [_("Please do not transfer it.")]
    if payment.method == "payout":
        return (
            _("We pay you {amount}.", **values),
            account,
            [] if account else [_("Please tell us your IBAN.")],
        )
    if payment.method == "carried":
        owed = _("We owe you {amount}.", **values) if payment.amount < 0 else _("You owe {amount}.", **values)
        return _("Nothing is paid now."), [], [owed + " " + _("This small amount is carried forward.")]
    return _("Nothing is to be paid."), [], []


def transfer_details(head: Letterhead, reference: str) -> list[tuple[str, str]]:
    _ = head.spoken
    facts = [(_("Payee"), head.issuer.name), ("IBAN", head.iban and in_fours(head.iban)), ("BIC", head.bic)]
    return [(label, value) for label, value in (*facts, (_("Reference"), in_fours(reference))) if value]


def _meters(document: Document) -> Iterator[Part]:
    _ = document.head.spoken
    energy = {meter: meter.fed_kwh if document.self_billed else meter.drawn_kwh for meter in document.meters}
    if not (meters := [meter for meter in document.meters if energy[meter]]):
        return
    rows = [
        (
            m.series,
            _.span(m.first_day, m.last_day),
            "" if document.self_billed else m.key_in(_),
            f"{_.number(energy[m], 3)} kWh",
        )
        for m in meters
    ]
    yield Text(_("Your meters"), "heading")
    yield Table(
        (_("Meter"), _("Period"), "" if document.self_billed else _("Key"), _("Metered")), rows, texts=2
    )
    if any(meter.estimated for meter in meters):
        yield Text(_("Some readings are estimated. If they come later, the difference is corrected."), "note")
    if not document.self_billed:
        yield Text(
            _("What did not come from the community or your own plant is billed by your own supplier."),
            "note",
        )
