"""Taking in the bank's statements, and the treasurer's decisions on what had no sure match."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from energy_pipeline.community.billing.accounts import STATEMENTS_REACH, Accounts, Settlement
from energy_pipeline.community.billing.bank_csv import read_bank_csv
from energy_pipeline.community.billing.bank_entry import BankEntry, BankStatement
from energy_pipeline.community.billing.camt import read_camt
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.ledger import Books, note, set_note, to_cents
from energy_pipeline.community.billing.matching import Match, Matcher, State
from energy_pipeline.community.billing.numbers import serials_in
from energy_pipeline.community.billing.posting import Booking
from energy_pipeline.community.tables import community_of
from energy_pipeline.community.wording import money
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.parsing.unpacking import unpack
from energy_pipeline.ingest.parsing.xml_tree import is_xml
from energy_pipeline.site.settings import Site
from energy_pipeline.text_encoding import to_utf8
from energy_pipeline.typed_tables import WORKBOOKS

UNDECIDED = "state in ('proposed', 'unmatched')"


@dataclass(frozen=True)
class StoredEntry:
    id: int
    entry: BankEntry
    state: State
    proposal: str | None
    reason: str | None


def read_statements(site: Site, file: Path | bytes, name: str) -> list[BankStatement]:
    """One for the file, or one for each file in an archive."""
    account, found = (str(site.currency), billing_of(site).issuer.iban), []
    for member, data in unpack(file, name):
        text = data if data.startswith(WORKBOOKS) else to_utf8(data, member)
        found.append((read_camt if is_xml(text) else read_bank_csv)(member, text, *account))
    if not found:
        raise InputError(f"{name}: the archive holds no statement.")
    return found


def stored_entries(books: Books, condition: str, *values: object) -> list[StoredEntry]:
    """`condition` is SQL, and never a user's text."""
    query = f"select id, content, state, proposal, reason from entries where {condition} order by id"
    rows = books.execute(query, values).fetchall()
    return [
        StoredEntry(number, BankEntry.model_validate_json(content), *rest) for number, content, *rest in rows
    ]


class Payments:
    def __init__(self, books: Books, site: Site) -> None:
        self.books, self.accounts = books, Accounts(books)
        self._matcher = Matcher(self.accounts, community_of(site))
        self._lost_before = {key: own.lost_credit for key, own in self.accounts.settlements.items()}

    def take_in(self, statement: BankStatement) -> Counter[str]:
        """Returns how many entries got each state, and how many were "known" from an earlier file."""
        counts, claimed = Counter[str](), set()
        for entry in sorted(statement.entries, key=lambda entry: (entry.booked_on, entry.is_return)):
            alike = stored_entries(
                self.books, "booked_on = ? and amount = ?", str(entry.booked_on), to_cents(entry.amount)
            )
            if same := next(
                (own for own in alike if own.id not in claimed and own.entry.is_same(entry)), None
            ):
                claimed.add(same.id)
                counts["known"] += 1
                continue
            claimed.add(number := self._add(entry))
            match = self._matcher.match(entry)
            self._decide(number, entry, match)
            counts[match.state] += 1
        if statement.reaches:
            set_note(
                self.books,
                STATEMENTS_REACH,
                max(str(statement.reaches), note(self.books, STATEMENTS_REACH) or ""),
            )
        return counts

    def accept(self, number: int) -> None:
        stored = self._entry(number)
        if stored.state == "matched":
            return
        if stored.state != "proposed":
            raise InputError(
                f"Entry {number} has no proposal. Name its member with  --assign {number}=MEMBER"
            )
        self.assign(number, str(stored.proposal))

    def assign(self, number: int, target: str) -> None:
        """To a member, a document or a bank file. What the entry was booked on before is undone."""
        entry, accounts = self._entry(number).entry, self.accounts
        files = {key: own for own, (name, *_) in self._matcher.files.items() for key in (own, name)}
        if target in files:
            name, *_, total = self._matcher.files[files[target]]
            if accounts.dropped_from(files[target], entry.amount) is None:
                raise InputError(
                    f"Entry {number} is of {entry.amount}, and {name} of {total}. It cannot be told which "
                    "payments the bank left out: ask it for the single ones."
                )
            match = Match("matched", target=files[target])
        elif accounts.of_member.get(target):
            named = [own for own in self._matcher.named(entry)[0] if own.member == target]
            match = Match("matched", named, target)
        else:
            match = Match("matched", [self._settlement(target)])
        accounts.unpost(number)
        self._decide(number, entry, match)

    def ignore(self, number: int) -> None:
        entry = self._entry(number).entry
        self.accounts.unpost(number)
        self._decide(number, entry, Match("ignored"))

    def settle_by_hand(self, document: str, amount: Decimal | None, today: date) -> None:
        """For cash, or an amount that is written off. By default, all that is open."""
        settlement = self._settlement(document)
        paid = settlement.open if amount is None else amount.copy_sign(settlement.open)
        if not paid or abs(paid) > abs(settlement.open) or paid != round(paid, 2):
            raise InputError(
                f"{document} has {abs(settlement.open)} {settlement.currency} open. Nothing was booked."
            )
        entry = BankEntry(form="hand", booked_on=today, amount=paid, text=document)
        Booking(self.accounts, self._add(entry), entry).by_hand(settlement)

    def recover_credit(self) -> list[str]:
        """After all decisions: sets off what they took from a credit that was invoiced, and says so."""
        said = []
        for own in self.accounts.settlements.values():
            if (lost := own.lost_credit - self._lost_before[own.reference]) <= 0:
                continue
            text = (
                f"{own.member} was credited {money(lost, own.currency)} of this on a later invoice, and "
                f"now owes that with {own.numbers[0]}."
            )
            if kept := self.accounts.set_off(own.member):
                text += f" {money(kept, own.currency)} that we were to pay them are set off against it."
            if any(
                each.method == "payout" and each.is_ordered for each in self.accounts.of_member[own.member]
            ):
                text += " A payment to them is in a bank file: withdraw that if the bank does not have it."
            said.append(f"{text} Tell them, since their documents stay as they are.")
        return said

    def _settlement(self, document: str) -> Settlement:
        if found := next(filter(None, map(self.accounts.by_serial.get, serials_in(document))), None):
            return self.accounts.payable(found)
        hint = suggest(document, [member for member, own in self.accounts.of_member.items() if own])
        raise InputError(f'"{document}" is no document\'s number, and no member with an invoice. {hint}')

    def _entry(self, number: int) -> StoredEntry:
        if not (found := stored_entries(self.books, "id = ?", number)):
            raise InputError(f"There is no entry {number}. List them with  --list")
        return found[0]

    def _add(self, entry: BankEntry) -> int:
        query = "insert into entries (booked_on, amount, content, state) values (?, ?, ?, 'matched')"
        return (
            self.books.execute(
                query, [str(entry.booked_on), to_cents(entry.amount), entry.model_dump_json()]
            ).lastrowid
            or 0
        )

    def _decide(self, number: int, entry: BankEntry, match: Match) -> None:
        booking = Booking(self.accounts, number, entry)
        if match.state == "matched":
            if match.settlements:
                booking.on_settlements(match.settlements)
            elif match.target in self._matcher.files:
                booking.on_file(str(match.target))
            else:
                booking.on_member(str(match.target))
        query = "update entries set state = ?, proposal = ?, reason = ? where id = ?"
        self.books.execute(query, [match.state, match.target, match.reason, number])
