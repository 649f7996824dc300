"""Books an entry of the bank on the settlements that it pays, or takes back."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from energy_pipeline.community.billing.accounts import Accounts, Posting, PostingKind, Settlement
from energy_pipeline.community.billing.bank_entry import BankEntry

SAME_ORDER_WITHIN = timedelta(days=3)  # a batch and its details may be booked a weekend apart


@dataclass(frozen=True)
class Booking:
    accounts: Accounts
    entry_id: int
    entry: BankEntry

    def on_file(self, file: str) -> None:
        """The batch of a bank file: each of its orders that is not yet known to be executed."""
        for own in self.accounts.dropped_from(file, self.entry.amount) or ():
            if own.order and not own.last("executed"):
                self._post(own, own.order, "executed")
                self._post(own, -own.order, "returned")
        for own in self.accounts.settlements.values():
            if own.file == file and own.order and not own.last("executed"):
                self._post(own, own.order, "executed")

    def by_hand(self, settlement: Settlement) -> None:
        self._post(settlement, self.entry.amount, "paid")

    def on_member(self, member: str) -> None:
        """Without a reference: on the settlement that it fits best, and otherwise on the oldest open one."""
        own, amount = self.accounts.of_member[member], self.entry.amount
        returnable = [each for each in own if each.order == -amount and not each.last("returned")]
        fitting = [each for each in own if each.open == amount] or returnable[::-1]
        if self.entry.is_return:
            fitting = (returnable or [each for each in own if each.order and not each.last("returned")])[
                ::-1
            ] or fitting
        self.on_settlements([(fitting or [each for each in own if each.open * amount > 0] or own[-1:])[0]])

    def on_settlements(self, named: list[Settlement]) -> None:
        amount = self.entry.amount
        for own in named:
            if own.order and own.order * amount < 0 and self._is_return(own):
                self._take_back(own, own.order)
                return
            if own.order == amount and self._is_execution(own):
                if not own.last("executed"):
                    self._post(own, amount, "executed")
                return
        # What is more than these have open pays the member's other ones, and the rest stays to their credit.
        others = [own for own in self.accounts.of_member[named[0].member] if not own.is_ordered]
        for own in (*named, *others):
            if amount and own.open * amount > 0 and (own in named or own.method != "debit" or own.order):
                part = min(amount, own.open, key=abs)
                self._post(own, part, "paid")
                amount -= part
        if amount:
            self._post(named[0], amount, "paid")

    def _is_return(self, settlement: Settlement) -> bool:
        """Money that goes back may also be the refund of what was paid twice, or a member's own payment."""
        if not (self.entry.is_return or self.entry.amount < 0 or settlement.order == -self.entry.amount):
            return False
        return not settlement.last("returned") and (self.entry.is_return or not settlement.is_overpaid)

    def _take_back(self, settlement: Settlement, order: Decimal) -> None:
        """The bank's own charge is not the member's debt. A return shows that the order had run."""
        if not settlement.last("executed"):
            self._post(settlement, order, "executed")
        self._post(settlement, min(self.entry.amount, -order, key=abs), "returned")

    def _is_execution(self, settlement: Settlement) -> bool:
        """Whether it is our own order, which its batch or its return may have shown already."""
        executed, returned = settlement.last("executed"), settlement.last("returned")
        is_ours = self.entry.end_to_end == settlement.numbers[0]
        if returned and returned.booked_on:
            is_implied = executed is not None and executed.entry == returned.entry
            return self.entry.booked_on < returned.booked_on or (
                is_implied and is_ours and self.entry.booked_on == returned.booked_on
            )
        if not (executed and executed.booked_on):
            # With another end-to-end id, or before the debit's day, the member has paid it too.
            is_early = (
                settlement.method == "debit" and self.entry.booked_on < settlement.due_on - SAME_ORDER_WITHIN
            )
            return is_ours or not (is_early or (self.entry.form == "camt" and settlement.method == "debit"))
        query = "select content from entries where id = ?"
        [(content,)] = self.accounts.books.execute(query, [executed.entry])
        was_batch = settlement.reference not in content and settlement.numbers[0] not in content
        return was_batch and (is_ours or abs(self.entry.booked_on - executed.booked_on) <= SAME_ORDER_WITHIN)

    def _post(self, settlement: Settlement, amount: Decimal, kind: PostingKind) -> None:
        self.accounts.post(settlement, Posting(amount, kind, self.entry_id, self.entry.booked_on, None))
