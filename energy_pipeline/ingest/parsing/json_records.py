"""Reads JSON and JSON lines into a table for each path that holds records with a time."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.header import row_kinds
from energy_pipeline.ingest.parsing.table import MAX_LISTED_BAD_CELLS, BadCell, Table
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError

OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*([\[{\]]|"[^"\n]*"\s*,|\d+\s*,|$))')
REMARK = re.compile(r"^(?://|#|```).*", re.MULTILINE)  # a comment's line, or the fence of a pasted block
ROOT = "records"
Path = tuple[str, ...]
Record = dict[str, str]


class Number(str):
    """A number as it was written, so that an id keeps its digits."""


def is_json(data: bytes) -> bool:
    return bool(OPENING.match(_without_remarks(data[:2000]).encode()))


def _without_remarks(data: bytes) -> str:
    """The text, whose lines keep their numbers."""
    text = data.decode(errors="replace")
    return REMARK.sub("", text if "\n" in text else text.replace("\r", "\n"))


def read_json(name: str, data: bytes) -> list[Table]:
    """A record also gets the texts and ids of the objects around it, such as their meter or unit.

    A row's line is its line in JSON lines, and otherwise its number among the table's records.
    """
    limits.check_limit(limits.DOCUMENT_BYTES, len(data), "bytes of JSON", name)
    bad_cells: list[BadCell] = []
    found: dict[Path, list[tuple[int, Record]]] = defaultdict(list)
    cells = 0
    for line, document in _documents(name, _without_remarks(data), bad_cells):
        _check_depth(name, document)
        for path, record in _records(document, (), {}, is_item=bool(line)):
            found[path].append((line or len(found[path]) + 1, record))
            cells += len(record)
            limits.check_limit(limits.SHEET_CELLS, cells, "values", name)
    timed = {path: rows for path, rows in found.items() if any(_has_time(record) for _, record in rows[:9])}
    if not timed:
        raise InputError(f"{name}: JSON, but no records in it have a date and time. Export it as CSV.")
    limits.check_limit(limits.SERIES, len(timed), "tables", name)
    tables = [_table(name, path, rows, is_alone=len(timed) == 1) for path, rows in timed.items()]
    tables[0].bad_cells.extend(bad_cells[:MAX_LISTED_BAD_CELLS])
    return tables


def _documents(name: str, text: str, bad_cells: list[BadCell]) -> Iterator[tuple[int, Any]]:
    """The one document with the line 0, or each of JSON lines with its own."""
    decoder = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number, strict=False)
    try:
        yield 0, decoder.decode(text)
        return
    except RecursionError:
        limits.check_limit(limits.DEPTH, np.inf, "levels of JSON", name)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or "\n" in text[: error.pos].strip():
            rest = text[error.pos :].strip()
            if (len(rest) <= 5 and not rest.endswith(("}", "]"))) or error.msg.startswith("Unterminated"):
                raise UnfinishedError(name, "the JSON has no end") from None
            raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        with suppress(json.JSONDecodeError, RecursionError):
            if line.strip():
                yield number, decoder.decode(line)
            continue
        if number == len(lines):
            raise UnfinishedError(name, f"it stops in the middle of line {number}")
        bad_cells.append(BadCell(name, number, None, line[:60], "not valid JSON"))


def _check_depth(name: str, document: Any) -> None:
    level, depth = [document], 0
    while level := [node for node in level if isinstance(node, dict | list)]:
        limits.check_limit(limits.DEPTH, depth := depth + 1, "levels of JSON", name)
        level = [child for node in level for child in (node.values() if isinstance(node, dict) else node)]


def _records(
    node: Any, path: Path, around: Record, *, is_item: bool = False
) -> Iterator[tuple[Path, Record]]:
    """`around` is what the enclosing objects say. An item of a list is a record if it holds values."""
    if isinstance(node, list) and is_item and _is_plain(node):
        yield path, _joined(around, _unnamed(node))
    elif isinstance(node, list):
        for item in _with_names(node[0], node[1:]) if _starts_with_names(node) else node:
            yield from _records(item, path, around, is_item=True)
    elif _is_keyed_by_time(node):
        for time, item in node.items():
            own = item if isinstance(item, dict) else {"value": item}
            yield from _records({"time": time} | own, path, around, is_item=True)
    elif isinstance(node, dict):
        yield from _of_object(node, path, around, is_item)


def _unnamed(cells: list) -> Record:
    """A list like [time, value]."""
    names = ["time", "value", *(f"value {number}" for number in range(2, len(cells)))]
    texts = sorted(map(_text, cells), key=lambda text: not _has_time({"": text}))
    return dict(zip(names, texts, strict=False))


def _of_object(node: dict, path: Path, around: Record, is_item: bool) -> Iterator[tuple[Path, Record]]:
    own, nested = _flattened(node)
    has_records = not all(isinstance(child, list) and _is_plain(child) for child in nested.values())
    if is_item and (not has_records or any(_is_measure(key, cell) for key, cell in own.items())):
        yield path, _joined(around, own)
    if not nested:
        return
    # A number beside a list, such as its total or its length, is not true of each record.
    inner = _joined(around, {key: cell for key, cell in own.items() if not _is_measure(key, cell)})
    columns = {key: cells for key, cells in nested.items() if isinstance(cells, list) and _is_plain(cells)}
    yield from _of_columns(columns, path, inner)
    for key, child in nested.items():
        if key not in columns:
            names = next((n for n in columns.values() if _names_the_cells(n, child)), None)
            yield from _records(_with_names(names, child) if names else child, (*path, key), inner)


def _of_columns(columns: dict[str, list], path: Path, around: Record) -> Iterator[tuple[Path, Record]]:
    """A list of times beside lists of values. A unit under the same key, like units.power, joins its name."""
    for times in (cells for cells in columns.values() if _has_time({"": _text(cells[0])})):
        alike = {key: cells for key, cells in columns.items() if len(cells) == len(times)}
        keys = {key: _unit_key(key, around) for key in alike}
        short = [key.rpartition(".")[2] for key in alike]
        plain = short if len(set(short)) == len(short) else list(alike)
        names = [
            f"{key} ({around[unit]})" if unit else key for key, unit in zip(plain, keys.values(), strict=True)
        ]
        rest = {key: cell for key, cell in around.items() if key not in keys.values()}
        for cells in zip(*alike.values(), strict=True):
            yield path, _joined(rest, dict(zip(names, map(_text, cells), strict=True)))
        return


def _unit_key(column: str, around: Record) -> str | None:
    last = column.rpartition(".")[2]
    return next((key for key in around if key.endswith(f".{last}") and "unit" in key.lower()), None)


def _flattened(node: dict, prefix: str = "") -> tuple[Record, dict[str, Any]]:
    """An object's plain values and, apart, its lists. An inner object's have keys like ENERGY.Total."""
    own: Record = {}
    nested: dict[str, Any] = {}
    for key, child in node.items():
        if isinstance(child, dict) and not _is_keyed_by_time(child):
            inner_own, inner_nested = _flattened(child, f"{prefix}{key}.")
            if inner_nested and _has_text(inner_own):  # such as a unit, which is true of its own lists only
                nested[prefix + key] = child
            else:
                own, nested = own | inner_own, nested | inner_nested
        elif not isinstance(child, dict | list):
            own[prefix + key] = _text(child)
        elif child:
            nested[prefix + key] = child
    return own, nested


def _joined(around: Record, own: Record) -> Record:
    return {f"outer {key}" if key in own else key: cell for key, cell in around.items()} | own


def _text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


def _is_measure(key: str, cell: str) -> bool:
    is_number = isinstance(cell, Number) or bool(re.fullmatch(r"-?\d+\.\d+", cell))
    return is_number and not (vocabulary.IDENTIFIER(key) or _has_time({key: cell}))


def _has_text(record: Record) -> bool:
    return any(not _is_measure(key, cell) for key, cell in record.items())


def _has_time(record: Record) -> bool:
    return bool(set(row_kinds(record.values())) & set("se")) or all(
        any(map(part, record)) for part in vocabulary.CALENDAR[:3]
    )


def _is_plain(cells: list) -> bool:
    return not any(isinstance(cell, dict | list) for cell in cells)


def _is_keyed_by_time(node: Any) -> bool:
    return (
        isinstance(node, dict)
        and bool(node)
        and all(row_kinds([key]) in ("s", "e") for key in list(node)[:3])
    )


def _names_the_cells(names: list, rows: Any) -> bool:
    first = rows[0] if isinstance(rows, list) and rows else None
    is_text = all(isinstance(name, str) for name in names) and set(row_kinds(names)) == {"t"}
    return is_text and isinstance(first, list) and len(first) == len(names) and _is_plain(first)


def _starts_with_names(rows: list) -> bool:
    return len(rows) > 1 and isinstance(rows[0], list) and _names_the_cells(rows[0], rows[1:2])


def _with_names(names: list[str], rows: list) -> list:
    return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in rows]


def _table(name: str, path: Path, rows: list[tuple[int, Record]], *, is_alone: bool) -> Table:
    keys = dict.fromkeys(key for _, record in rows for key in record)
    limits.check_limit(limits.COLUMNS, len(keys), "columns", name)
    limits.check_limit(limits.SHEET_CELLS, len(keys) * len(rows), "values", name)
    sheet = _printable(".".join(path)) or ROOT
    columns = {
        _printable(key) or "unnamed": pa.chunked_array(
            [[_printable(record.get(key, "")) for _, record in rows]], pa.string()
        )
        for key in keys
    }
    lines = np.array([line for line, _ in rows], np.int32)
    return Table(name if is_alone else f"{name}[{sheet}]", columns, lines, sheet=sheet)


def _printable(text: str) -> str:
    """JSON can spell half of a character, which UTF-8 cannot."""
    return (text if text.isascii() else text.encode(errors="replace").decode()).strip()
