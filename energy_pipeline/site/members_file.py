"""Reads the members from a CSV file or a workbook, and names the row of each fault."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from energy_pipeline.errors import InputError
from energy_pipeline.site.membership import Contact, Membership, check_member_name, contact_fault
from energy_pipeline.typed_tables import TypedTable, header_key, read_typed_table
from energy_pipeline.typed_values import DayReader, read_number, read_share

# Each column, with its other names as `header_key` writes them.
COLUMNS = {
    "member": "members memberid membernumber mitglied mitgliedsnummer membre",
    "series": "meter meters meterid meteringpoint zahler zaehler zahlpunkt zaehlpunkt compteur compteurs",
    "key": "share schlussel schluessel anteil cle",
    "from": "start startdate since joined validfrom von ab beginn eintritt debut du",
    "to": "end enddate until left validto bis ende austritt fin au",
    "name": "fullname nom",
    "address": "adresse anschrift",
    "street": "strasse rue",
    "postcode": "zip postalcode plz codepostal",
    "city": "town ort ville",
    "country": "land pays",
    "email": "mail emailaddress emailadresse courriel",
    "language": "sprache langue",
    "iban": "",
    "mandate": "mandateid mandatereference mandat mandatsreferenz rum",
    "mandate_date": "mandatsdatum datedumandat",
    "buy": "buyprice bezugspreis",
    "sell": "sellprice einspeisepreis",
    "vat": "vatrate ust mwst tva",
    "vat_id": "vatnumber uid ustid ustidnr numerotva",
    "vat_note": "",
}
BY_KEY = {key: column for column, others in COLUMNS.items() for key in (header_key(column), *others.split())}
DAYS = ("from", "to", "mandate_date")
BLANKS = ("-", "\u2013", "\u2014", "n/a", "#n/a", "null")
TOTALS = ("", "total", "totals", "sum", "summe", "gesamt")
SHARED_BY_ROWS = (*Contact.model_fields, "buy", "sell", "vat")
MAX_FAULTS = 20


@dataclass(frozen=True)
class MembersFile:
    members: dict[str, tuple[Membership, ...]]
    ignored: tuple[str, ...]  # the headers of the columns that were not read


def read_members(folder: Path, name: str) -> MembersFile:
    """Raises InputError with all faults."""
    table = _table(folder, name)
    columns = _columns(name, table)
    rows = {
        number: {column: row[i] for column, i in columns.items() if row[i].lower() not in ("", *BLANKS)}
        for number, row in table.rows.items()
    }
    days = DayReader.of(cells[column] for cells in rows.values() for column in DAYS if column in cells)
    held, faults = defaultdict(list), []
    for number, cells in rows.items():
        if _is_total(cells):
            continue
        found, problems = _membership(cells, days)
        if any(table.rows[number][len(table.header) :]):
            problems = ["it has more cells than the header. Put text with commas in quotes."]
        faults += [(number, problem) for problem in problems]
        if found and not problems:
            held[cells["member"]].append(found.placed(name, number))
    faults += [fault for own in held.values() for fault in _faults_across(own)]
    if faults:
        lines = [f"{name}, row {number}: {problem}" for number, problem in sorted(set(faults))]
        more = [f"There are {len(lines) - MAX_FAULTS} more faults."] * (len(lines) > MAX_FAULTS)
        raise InputError("\n".join(lines[:MAX_FAULTS] + more))
    if not held:
        raise InputError(f"{name}: it lists no member.")
    ignored = tuple(text for i, text in enumerate(table.header) if text and i not in columns.values())
    return MembersFile({member: tuple(_joined(own)) for member, own in held.items()}, ignored)


def _table(folder: Path, name: str) -> TypedTable:
    try:
        data = (folder / name).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name}: the members' file cannot be opened: {cause}.") from None
    table = read_typed_table(name, data, lambda keys: {"member", "series"} <= set(map(BY_KEY.get, keys)))
    if table is None:
        raise InputError(f'{name}: no row names the columns "member" and "series". Add it above the members.')
    return table


def _columns(name: str, table: TypedTable) -> dict[str, int]:
    """People keep other columns too, such as a phone number. One that is nearly ours is a typing error."""
    found: dict[str, int] = {}
    for i, text in enumerate(table.header):
        if column := BY_KEY.get(header_key(text)):
            if column in found:
                other = table.header[found[column]]
                raise InputError(f'{name}: both "{other}" and "{text}" name the {column}. Rename one.')
            found[column] = i
    absent = {header_key(column): column for column in COLUMNS if column not in found}
    for text in (text for i, text in enumerate(table.header) if i not in found.values()):
        if near := difflib.get_close_matches(header_key(text), absent, n=1, cutoff=0.75):
            raise InputError(f'{name}: is the column "{text}" meant to be "{absent[near[0]]}"? Rename it.')
    return found


def _is_total(cells: dict[str, str]) -> bool:
    return cells.keys() <= {"member", "key"} and header_key(cells.get("member", "")) in TOTALS


def _membership(cells: dict[str, str], days: DayReader) -> tuple[Membership | None, list[str]]:
    readers: dict[str, Callable[[str], Any]] = {
        "member": check_member_name,
        "series": _meters,
        "key": lambda text: float(read_share(text)),
        **dict.fromkeys(("buy", "sell"), lambda text: float(read_number(text))),
        **dict.fromkeys(DAYS, days.read),
    }
    problems = [f"the {column} is missing." for column in ("member", "series") if column not in cells]
    if cells.keys() == {"member"}:
        problems[0] += f' If "{cells["member"][:40]}" is a note, take it out of the table.'
    given: dict[str, Any] = {"series": ["meter"]}  # so that the other cells are checked too
    for column, text in cells.items():
        try:
            given[column] = readers.get(column, str)(text)
        except ValueError as error:
            problems.append(f"{column}: {error}")
    given.pop("member", None)
    town = " ".join(given.pop(part) for part in ("postcode", "city") if part in given)
    parts = given.pop("address", ""), given.pop("street", ""), town, given.pop("country", "")
    if address := "\n".join(filter(None, parts)):
        given["address"] = address
    try:
        return Membership.model_validate(given), problems
    except ValidationError as error:
        for detail in error.errors():
            column = "".join(f"{step}: " for step in detail["loc"][:1])
            problems.append(column + detail["msg"].removeprefix("Value error, "))
        return None, problems


def _meters(text: str) -> list[str]:
    names = [name.strip() for name in re.split(r"[;,|\n]| \+ ", text) if name.strip()]
    if re.search(r"(?i)(?<!\w)\d[.,]\d+e\+\d\d", text):
        raise ValueError(
            f'a spreadsheet has rounded the id to "{text}". Format the cell as text, and retype it.'
        )
    return names


def _faults_across(rows: list[Membership]) -> Iterator[tuple[int, str]]:
    """Of one member's rows."""
    if fault := contact_fault(tuple(rows)):
        yield _row(rows[-1]), fault
    for position, one in enumerate(rows):
        for other in rows[:position]:
            if max(one.first_day, other.first_day) > min(one.last_day, other.last_day):
                continue
            both = f"row {_row(other)} holds for this member on the same days"
            if twice := sorted({*one.series} & {*other.series}):
                yield (
                    _row(one),
                    f'{both}, with "{twice[0]}" too. End one with "to" before the other\'s "from".',
                )
            elif any(one.key.values()) and any(other.key.values()):
                yield _row(one), f"{both}, and has a key too. Give the member's whole key in one of them."
            for key in SHARED_BY_ROWS:
                if len({getattr(one, key), getattr(other, key)} - {None, ()}) > 1:
                    yield _row(one), f"{both}, with another {key}. Give it in one of them."


def _row(held: Membership) -> int:
    assert held.place
    return held.place[1]


def _joined(rows: list[Membership]) -> Iterator[Membership]:
    """Rows that hold on the same days, such as one for each meter, become one membership."""
    after = {row.last_day + timedelta(1) for row in rows if row.last_day < date.max}
    starts = sorted({row.first_day for row in rows} | after)
    for first, last in zip(starts, [*(day - timedelta(1) for day in starts[1:]), date.max], strict=True):
        if held := [row for row in rows if row.first_day <= first <= row.last_day]:
            given = {
                key: value
                for row in held
                for key in SHARED_BY_ROWS
                if (value := getattr(row, key)) not in (None, ())
            }
            given["key"] = max((row.key for row in held), key=lambda key: [*key.values()])
            given["series"] = tuple(name for row in held for name in row.series)
            yield held[0].model_copy(update=given | {"first_day": first, "last_day": last})
