"""Documents, mails, entries and balances as lines of text, for the treasurer."""

from collections import Counter
from collections.abc import Iterator, Sequence

from energy_pipeline.community.billing.accounts import Accounts
from energy_pipeline.community.billing.document import Document
from energy_pipeline.community.billing.margin import Margin
from energy_pipeline.community.billing.outbox import Delivery
from energy_pipeline.community.billing.payments import StoredEntry
from energy_pipeline.text_tables import aligned

METHODS = {
    "debit": "debit {amount}",
    "transfer": "they transfer {amount}",
    "payout": "we pay {amount}",
    "carried": "{signed} carried forward",
    "none": "nothing to pay",
}
OUTCOMES = {
    "sent": "sent to {to}",
    "would send": "would go to {to}",
    "no address": "has no email: print it",
    "failed": "not sent: {error}",
    "unsure": "may or may not have arrived, and is not sent again unasked",
}


def document_lines(documents: Sequence[Document], *, with_margin: bool = True) -> list[str]:
    """What the member owes is positive. The payment stands beside the first of their documents."""
    if not documents:
        return []
    rows: list[Sequence[str]] = [("number", "member", "kind", "net", "VAT", "total", "payment")]
    for each in documents:
        payment, currency = each.payment, each.head.currency
        amounts = {"amount": f"{abs(payment.amount)} {currency}", "signed": f"{payment.amount} {currency}"}
        paid = METHODS[payment.method].format(**amounts) if payment.parts[0][1] == each.number else ""
        kind = each.kind.replace("_", " ")
        if each.amends:
            kind = f"{'cancels' if each.cancels else 'corrects'} {each.amends[0]}"
        rows.append(
            (
                each.number,
                each.head.member,
                kind,
                *(f"{n:.2f}" for n in (each.net, each.vat, each.total)),
                paid,
            )
        )
    if not with_margin:
        return aligned(rows, "<<<>>><")
    margin = Margin.of(line for each in documents for line in each.lines)
    return [
        *aligned(rows, "<<<>>><"),
        f"The community keeps {margin.total} {documents[0].head.currency} net: {margin.from_prices} from "
        f"prices, {margin.from_quantities} from quantities, {margin.from_rounding} from rounding and "
        f"{margin.fees} from fees.",
    ]


def delivery_line(delivery: Delivery) -> str | None:
    """None for a mail that had gone before."""
    if not (text := OUTCOMES.get(delivery.outcome)):
        return None
    said = text.format(to=", ".join(delivery.recipients), error=delivery.error)
    return f'{delivery.letter.head.member}: "{delivery.letter.subject}" {said}'


def counts_text(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(counts.items())) or "none"


def entry_lines(entries: Sequence[StoredEntry], accounts: Accounts) -> list[str]:
    booked: dict[int | None, set[str]] = {}
    for own in accounts.settlements.values():
        for posting in own.postings:
            booked.setdefault(posting.entry, set()).add(f"{own.member} {own.numbers[0]}")
    files = dict(accounts.books.execute("select id, name from bank_files").fetchall())
    rows: list[Sequence[str]] = [("entry", "booked", "amount", "name", "text", "")]
    for each in entries:
        target = files.get(each.proposal, each.proposal)
        said = {
            "matched": target
            if each.proposal in files
            else ", ".join(sorted(booked.get(each.id, ["counted in its batch"]))),
            "proposed": f"{target}? ({each.reason})",
            "unmatched": f"no match: {each.reason}",
        }.get(each.state, each.state)
        texts = (_shortened(text) for text in (each.entry.name, each.entry.text))
        rows.append((str(each.id), str(each.entry.booked_on), f"{each.entry.amount:.2f}", *texts, str(said)))
    return aligned(rows, "><><<<") if entries else []


def balance_lines(accounts: Accounts) -> Iterator[str]:
    rows = [("member", "number", "due", "amount", "open", "")]
    for member in sorted(accounts.of_member):
        overdue = accounts.overdue(member)
        for own in (own for own in accounts.of_member[member] if own.open):
            state = (
                "paid too much: it goes onto the next invoice"
                if own.is_overpaid
                else accounts.status(own).replace("_", " ")
            )
            state = {"ordered": "in a bank file", "carried": "carried forward"}.get(state, state)
            if state == "open" and own.method in ("debit", "payout"):
                state = "in no bank file yet"
            state += ", overdue" * (own in overdue)
            rows.append((member, own.numbers[0], str(own.due_on), f"{own.amount}", f"{own.open}", state))
    if len(rows) > 1:
        to_collect, to_pay = accounts.open_totals()
        yield from aligned(rows, "<<<>><")
        yield f"Members owe {to_collect}, and are owed {to_pay}."


def _shortened(text: str) -> str:
    """A payer writes this text, so it may hold anything."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= 40 else f"{line[:39]}\N{HORIZONTAL ELLIPSIS}"
