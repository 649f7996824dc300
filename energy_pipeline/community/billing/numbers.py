"""The documents' numbers, like 2024-00017, and the references of their payments."""

import re
from collections.abc import Iterator
from datetime import date

from energy_pipeline.community.billing.ledger import Books, note, set_note
from energy_pipeline.errors import InputError

PER_YEAR = 100_000  # a serial is the year times this, plus the position in the year
# Notes: the last serial that was issued after the backup which the ledger is from; and the day of a restore
# after which that is not yet known.
FLOOR, RESTORED_ON = "last serial", "restored on"
NUMBER = re.compile(r"(?<!\d)(2\d{3})[-/ ]{0,3}(\d{5})(?!\d)")


def last_serial(books: Books) -> int:
    [(stored,)] = books.execute("select coalesce(max(serial), 0) from documents")
    return max(stored, int(note(books, FLOOR) or 0))


def next_serials(books: Books, today: date) -> Iterator[int]:
    """Each year begins at 1. If the clock was set back into an earlier year, the later one goes on."""
    last = max(last_serial(books), today.year * PER_YEAR)
    yield from range(last + 1, (last // PER_YEAR + 1) * PER_YEAR)
    raise InputError(f"A year has room for {PER_YEAR - 1:,} documents, and these would be more.")


def number_of(serial: int, prefix: str) -> str:
    return f"{prefix}{serial // PER_YEAR}-{serial % PER_YEAR:05}"


def serials_in(text: str) -> list[int]:
    return [int(year + position) for year, position in NUMBER.findall(text)]


def reference_of(serial: int) -> str:
    """A creditor reference of ISO 11649, whose check digits let banks catch a typing error."""
    from stdnum.iso7064 import mod_97_10

    return f"RF{mod_97_10.calc_check_digits(f'{serial}RF')}{serial}"


def carry_on_after(books: Books, number: str) -> None:
    """For the numbers that were issued after the backup which the ledger is from."""
    if not note(books, RESTORED_ON) and books.execute("select 1 from documents").fetchone():
        if serials_in(number) and serials_in(number)[0] <= last_serial(books):
            return  # a second try
        raise InputError("--last-number is for a restore that has lost invoices. Here it would leave a gap.")
    if not (serials := serials_in(number)):
        raise InputError(f'"{number}" is not the number of a document. Write it like 2024-00017.')
    set_note(books, FLOOR, max(serials[0], last_serial(books)))
    set_note(books, RESTORED_ON, None)
