"""What stands invoiced: for each member, item and period, the lines as their corrections have left them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from pydantic import TypeAdapter

from energy_pipeline.community.billing.document import Line
from energy_pipeline.community.billing.ledger import Books

Lines = tuple[Line, ...]
LINES: TypeAdapter[Lines] = TypeAdapter(Lines)


class Key(NamedTuple):
    """The item is a flow of energy or a fee. The period is the first day of its month or year."""

    item: str
    period: date


@dataclass(frozen=True)
class Charge:
    lines: Lines
    number: str | None  # of the document that a correction amends
    as_of: date  # the last closed month when it was last issued


Charges = dict[Key, Charge]


def standing_charges(books: Books) -> defaultdict[str, Charges]:
    """By member."""
    found: defaultdict[str, Charges] = defaultdict(dict)
    for member, item, period, lines, number, as_of in books.execute("select * from charges"):
        charge = Charge(LINES.validate_json(lines), number, date.fromisoformat(as_of))
        found[member][Key(item, date.fromisoformat(period))] = charge
    return found


def store_charge(books: Books, member: str, key: Key, charge: Charge) -> None:
    lines = LINES.dump_json(charge.lines, exclude_defaults=True).decode()
    row = member, key.item, str(key.period), lines, charge.number, str(charge.as_of)
    books.execute("replace into charges values (?, ?, ?, ?, ?, ?)", row)
