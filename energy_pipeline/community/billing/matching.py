"""Finds whose payment an entry of the bank is. Only a reference makes a match sure: the rest is proposed."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal

from energy_pipeline.community.billing.accounts import Accounts, Settlement
from energy_pipeline.community.billing.bank_entry import BankEntry, squashed
from energy_pipeline.community.billing.ledger import from_cents
from energy_pipeline.community.billing.numbers import serials_in
from energy_pipeline.site.community import Community

# other: money out that has nothing to do with a member, such as the bank's own charges.
State = Literal["matched", "proposed", "unmatched", "other", "ignored"]
REFERENCE = re.compile(r"RF\d{11}")
BATCH_WITHIN = timedelta(days=30)  # of a bank file's day


@dataclass(frozen=True)
class Match:
    state: State
    settlements: list[Settlement] = field(default_factory=list)  # of a sure match
    target: str | None = None  # the bank file or, for a proposal, that or a member
    reason: str | None = None


class Matcher:
    def __init__(self, accounts: Accounts, community: Community) -> None:
        self.accounts = accounts
        self._by_iban: defaultdict[str, set[str]] = defaultdict(set)
        self._by_name: defaultdict[frozenset[str], set[str]] = defaultdict(set)
        for member in accounts.of_member:
            contact = community.contact(member)
            self._by_name[_words(contact.name or member)].add(member)
            if contact.iban:
                self._by_iban[contact.iban].add(member)
        query = """
            select id, name, made_on, due_on, sum(amount) from bank_files join orders on file = id
            where not withdrawn group by id
        """
        self.files = {
            own: (name, date.fromisoformat(made_on), date.fromisoformat(due_on), from_cents(total))
            for own, name, made_on, due_on, total in accounts.books.execute(query)
        }

    def match(self, entry: BankEntry) -> Match:
        named, is_certain = self.named(entry)
        text = squashed(f"{entry.text} {entry.other_text} {entry.end_to_end}")
        for file, (*_, total) in self.files.items():
            if not named and squashed(file) in text and total == entry.amount:
                return Match("matched", target=file)
        if not named:
            return self._odd_batch(entry, text) or self._proposal(entry)
        members, owners = {own.member for own in named}, self._by_iban.get(entry.iban, set())
        if len(members) > 1:
            if entry.amount == sum(own.open for own in named):
                return Match("matched", named)
            return Match("unmatched", reason="it names several members' invoices, and is not their sum")
        [member] = members
        if owners and member not in owners and not is_certain:
            doubt = f"it names {named[0].numbers[0]}, but the account is that of {', '.join(sorted(owners))}"
        elif entry.amount < 0 and not (is_certain or member in (owners or self._named_as(entry))):
            doubt = f"it names {named[0].numbers[0]}, which may also be the number of someone else's invoice"
        elif entry.amount * named[0].amount < 0 and not (named[0].order or named[0].postings):
            doubt = f"it names {named[0].numbers[0]}, but the money goes the other way"
        elif (
            entry.amount > 0
            and not entry.is_return
            and all(own.amount < 0 and own.order != -entry.amount for own in named)
        ):
            doubt = f"it names {named[0].numbers[0]}, which we pay, and is not of that amount"
        else:
            return Match("matched", named)
        return Match("proposed", target=member, reason=doubt)

    def named(self, entry: BankEntry) -> tuple[list[Settlement], bool]:
        """The settlements that it names, and whether by a reference of ours, which no typing error gives."""
        accounts, text = self.accounts, f"{entry.text} | {entry.other_text} | {entry.end_to_end}"
        ordered = [accounts.by_serial.get(serial) for serial in serials_in(entry.end_to_end)]
        referred = [accounts.settlements.get(reference) for reference in REFERENCE.findall(squashed(text))]
        certain = [*(own for own in ordered if own and own.order), *filter(None, referred)]
        numbered = filter(
            None, map(accounts.by_serial.get, serials_in(text) + serials_in(entry.text.replace(" ", "")))
        )
        own = {each.member for each in certain}
        found = [*certain, *(each for each in numbered if not certain or each.member in own)]
        return list({each.reference: each for each in map(accounts.payable, found)}.values()), bool(certain)

    def _named_as(self, entry: BankEntry) -> set[str]:
        return self._by_name.get(_words(entry.name), set()) if entry.name else set()

    def _odd_batch(self, entry: BankEntry, text: str) -> Match | None:
        """One that has a bank file's id, but not its total, or is of a file that was withdrawn."""
        for file, name, is_withdrawn in self.accounts.books.execute(
            "select id, name, withdrawn from bank_files"
        ).fetchall():
            if squashed(file) not in text:
                continue
            if is_withdrawn:
                reason = (
                    f"the bank has executed {name}, which was withdrawn. If it also has the file that "
                    "replaced it, all were paid twice: have it recall one"
                )
                return Match("unmatched", reason=reason)
            if dropped := self.accounts.dropped_from(file, entry.amount):
                without = " and ".join(own.member for own in dropped)
                return Match("proposed", target=file, reason=f"it is {name} without the payment of {without}")
            return Match(
                "unmatched",
                reason=f"it has the id of {name}, but not its total. Ask the bank for the single payments",
            )
        return None

    def _proposal(self, entry: BankEntry) -> Match:
        settlements = self.accounts.settlements.values()
        for file, (name, made_on, due_on, total) in self.files.items():
            if total == entry.amount and made_on <= entry.booked_on <= due_on + BATCH_WITHIN:
                return Match("proposed", target=file, reason=f"it is the total of {name}")
        clues = {
            "the account is theirs": self._by_iban.get(entry.iban, set()),
            "the name is theirs": self._named_as(entry),
            "they alone have this amount open": {
                own.member for own in settlements if own.open == entry.amount > 0
            },
        }
        for reason, members in clues.items():
            if len(members) == 1:
                return Match("proposed", target=min(members), reason=reason)
        if entry.amount > 0 or entry.is_return or any(clues.values()):
            return Match("unmatched", reason="it has no reference of ours")
        return Match("other")


def _words(name: str) -> frozenset[str]:
    """Banks put the family name first, and write ü as ue or u."""
    from text_unidecode import unidecode

    return frozenset(re.findall(r"\w+", re.sub("(?<=[aou])e", "", unidecode(name).lower())))
