"""What is open on each settlement, and what has become of it."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import combinations, islice, product
from typing import Literal, NamedTuple

from energy_pipeline.community.billing.document import NOTHING, Method
from energy_pipeline.community.billing.ledger import Books, from_cents, note, to_cents
from energy_pipeline.languages import translatable

# paid: by a transfer or by hand. executed: by an order of our bank file. returned: that order came back.
# carried: to a later settlement. set_off: between a payout and a credit that has turned out to be none.
PostingKind = Literal["paid", "executed", "returned", "carried", "set_off"]
Status = Literal["open", "ordered", "part_paid", "paid", "returned", "carried"]
STATUSES: dict[Status, str] = {
    "open": translatable("open"),
    "ordered": translatable("with the bank"),
    "part_paid": translatable("partly paid"),
    "paid": translatable("paid"),
    "returned": translatable("returned by the bank"),
    "carried": translatable("carried forward"),
}
STATEMENTS_REACH = "statements reach"  # a note: the last day of the bank's statements that were read


class Posting(NamedTuple):
    amount: Decimal
    kind: PostingKind
    entry: int | None
    booked_on: date | None
    carried_to: str | None


@dataclass
class Settlement:
    reference: str
    member: str
    month: date
    amount: Decimal
    currency: str
    method: Method
    due_on: date
    numbers: list[str] = field(default_factory=list)  # of its documents
    postings: list[Posting] = field(default_factory=list)
    order: Decimal | None = None  # its amount in a bank file
    file: str | None = None

    @property
    def open(self) -> Decimal:
        return self.amount - sum((posting.amount for posting in self.postings), NOTHING)

    @property
    def is_overpaid(self) -> bool:
        return bool(self.open) and self.open * self.amount <= 0

    @property
    def is_waiting(self) -> bool:
        """Whether its open amount goes onto the member's next invoice."""
        came_back = self.method == "payout" and self.last("returned") is not None
        return self.is_overpaid or (bool(self.open) and (self.method == "carried" or came_back))

    @property
    def is_ordered(self) -> bool:
        """Whether the bank has an order for it, of whose outcome nothing is known."""
        return self.order is not None and not (self.last("executed") or self.last("returned"))

    @property
    def is_to_pay(self) -> bool:
        """Whether it waits for the member's own transfer."""
        by_debit = self.method == "debit" and self.order is None
        return self.open > 0 and self.amount > 0 and not (self.is_waiting or self.is_ordered or by_debit)

    @property
    def lost_credit(self) -> Decimal:
        """The credit that it gave a later invoice, and owes again since the entry behind it was moved."""
        credit = -sum((p.amount for p in self.postings if p.kind == "carried" and p.amount < 0), NOTHING)
        return max(min(credit, self.open), NOTHING)

    def last(self, kind: PostingKind) -> Posting | None:
        return next((posting for posting in reversed(self.postings) if posting.kind == kind), None)


class Accounts:
    def __init__(self, books: Books) -> None:
        self.books = books
        self.settlements: dict[str, Settlement] = {}  # by reference, the oldest first
        self.of_member: defaultdict[str, list[Settlement]] = defaultdict(list)
        self.by_serial: dict[int, Settlement] = {}
        for reference, member, month, amount, currency, method, due_on in books.execute(
            "select * from settlements order by rowid"
        ):
            days = date.fromisoformat(month), date.fromisoformat(due_on)
            found = Settlement(reference, member, days[0], from_cents(amount), currency, method, days[1])
            self.settlements[reference] = found
            self.of_member[member].append(found)
        for number, serial, reference in books.execute(
            "select number, serial, settlement from documents order by 2"
        ):
            self.settlements[reference].numbers.append(number)
            self.by_serial[serial] = self.settlements[reference]
        query = """
            select settlement, postings.amount, kind, entry, booked_on, carried_to
            from postings left join entries on entry = id order by postings.rowid
        """
        for reference, amount, kind, entry, day, carried_to in books.execute(query):
            posting = Posting(from_cents(amount), kind, entry, day and date.fromisoformat(day), carried_to)
            self.settlements[reference].postings.append(posting)
        query = "select settlement, amount, file from orders join bank_files on file = id where not withdrawn"
        for reference, amount, file in books.execute(query):
            self.settlements[reference].order, self.settlements[reference].file = from_cents(amount), file

    def post(self, settlement: Settlement, posting: Posting) -> None:
        settlement.postings.append(posting)
        row = settlement.reference, to_cents(posting.amount), posting.kind, posting.entry, posting.carried_to
        self.books.execute("insert into postings values (?, ?, ?, ?, ?)", row)

    def unpost(self, entry: int) -> None:
        self.books.execute("delete from postings where entry = ?", [entry])
        for settlement in self.settlements.values():
            settlement.postings = [posting for posting in settlement.postings if posting.entry != entry]

    def open_totals(self) -> tuple[Decimal, Decimal]:
        """What members owe, and what they are owed. Neither is negative."""
        amounts = [own.open for own in self.settlements.values()]
        return sum((n for n in amounts if n > 0), NOTHING), sum((-n for n in amounts if n < 0), NOTHING)

    def set_off(self, member: str) -> Decimal:
        """Sets payouts that are in no bank file off against all that is open where a credit was lost.

        Returns how much.
        """
        own, total = self.of_member[member], NOTHING
        payouts = [each for each in own if each.method == "payout" and each.order is None]
        for payout, debt in product(payouts, [each for each in own if each.lost_credit]):
            if payout.currency == debt.currency and (part := min(-payout.open, debt.open)) > 0:
                self.post(debt, Posting(part, "set_off", None, None, payout.reference))
                self.post(payout, Posting(-part, "set_off", None, None, debt.reference))
                total += part
        return total

    def payable(self, settlement: Settlement) -> Settlement:
        """The settlement itself or, if it was too small to pay or was replaced, the one that took it over."""
        while settlement.order is None and (posting := settlement.last("carried")):
            later = self.settlements[str(posting.carried_to)]
            is_replaced = posting.amount * settlement.amount > 0 and posting.amount * later.amount > 0
            if not (settlement.method == "carried" or is_replaced):
                break
            settlement = later
        return settlement

    def status(self, settlement: Settlement) -> Status:
        own = self.payable(settlement)
        if not own.open or own.is_overpaid:
            return "paid"
        if own.method == "carried":
            return "carried"
        if own.is_ordered:
            return "ordered"
        if own.last("paid") or own.last("carried") or (own.last("executed") and not own.last("returned")):
            return "part_paid"
        return "returned" if own.last("returned") else "open"

    def dropped_from(self, file: str, credited: Decimal) -> list[Settlement] | None:
        """The orders that the bank left out of a batch, if only one choice of up to two gives its amount."""
        ordered = {
            own.reference: own.order for own in self.settlements.values() if own.file == file and own.order
        }
        missing = sum(ordered.values()) - credited
        for count in range(3):
            choices = list(
                islice(
                    (
                        each
                        for each in combinations(ordered, count)
                        if sum(map(ordered.__getitem__, each)) == missing
                    ),
                    2,
                )
            )
            if choices:
                return None if choices[1:] else [self.settlements[reference] for reference in choices[0]]
        return None

    def overdue(self, member: str) -> list[Settlement]:
        """Those that a statement of the bank shows to be unpaid on their day, and returned debits."""
        reach = date.fromisoformat(note(self.books, STATEMENTS_REACH) or str(date.min))
        own = self.of_member[member]
        return [each for each in own if each.is_to_pay and (each.due_on <= reach or each.last("returned"))]
