"""Reshapes wide tables, which have a row or a column for each day, to one row for each interval."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.column_types import time_column_type
from energy_pipeline.ingest.parsing.numbers import BLANKS, looks_like_number
from energy_pipeline.ingest.parsing.table import Table
from energy_pipeline.ingest.parsing.time_of_day import PERIODS_PER_DAY
from energy_pipeline.ingest.parsing.timestamps import looks_like_date, parse_time_of_day
from energy_pipeline.ingest.parsing.unit_names import find_unit
from energy_pipeline.site.sources import Time

CLOCK = re.compile(r"(?<![\d:])\d\d?[:.h]\d\d(?::00)?(?: ?[AaPp][Mm])?|^\d\d? ?[AaPp][Mm]|^\d{4}$")
MIN_SLOTS = 20


def find_slots(names: list[str]) -> tuple[dict[str, int], int] | None:
    """Finds the columns that are intervals of a day, such as 00:30 or H1.

    Returns each one's position in the day, from 1, and the step in seconds; or None if there are none.
    """
    timed: dict[str, dict[str, float]] = defaultdict(dict)
    numbered: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        label = re.sub(r" #\d+$", "", name)
        if vocabulary.STATUS(label) or name.startswith("column "):
            continue
        if found := CLOCK.search(label):
            timed[CLOCK.sub("", label).strip()][name] = parse_time_of_day(found[0])[0]
        elif (found := re.search(r"[0-9]{1,3}", label)) and _names_a_period(re.sub(r"\d+", " ", label)):
            numbered[re.sub(r"\d+", "", label)][name] = int(found[0])
    if len(clocks := max(timed.values(), key=len, default={})) >= MIN_SLOTS:
        return _timed_slots(clocks)
    numbers = max(numbered.values(), key=len, default={})
    first, count = min(numbers.values(), default=0), len(set(numbers.values()))
    for per_day in PERIODS_PER_DAY:
        if (
            count in (per_day, per_day * 25 // 24)
            and first <= 1
            and max(numbers.values()) == first + count - 1
        ):
            return {name: number - first + 1 for name, number in numbers.items()}, DAY_SECONDS // per_day
    return None


def _names_a_period(label: str) -> bool:
    """Whether a numbered header names a period of the day, like H1 or "kWh 1", and not a meter (home1)."""
    rest = re.sub(r"\b([km]?wh?|\w\w?|val(ue|or|eur)?|wert)\b", "", vocabulary.words(label))
    return not rest.strip() or vocabulary.PERIOD(rest)


def _timed_slots(clocks: dict[str, float]) -> tuple[dict[str, int], int] | None:
    seconds = np.array(list(clocks.values()))
    step = np.median(np.diff(seconds))
    if not step >= 60 or np.isnan(seconds).any():
        return None
    ranges = len(CLOCK.findall(next(iter(clocks)))) > 1
    if not ranges and seconds[0] == step:  # the headers are ends, and the last may be written 00:00
        seconds = (seconds - step) % DAY_SECONDS
    return {name: int(start // step) + 1 for name, start in zip(clocks, seconds, strict=True)}, int(step)


def melt_wide(table: Table) -> Table:
    """Melts a wide table's interval columns into `period` and `value`. Other tables pass unchanged."""
    if len(table) and sum(map(looks_like_date, table.columns)) > len(table.columns) / 2:
        return _days_stacked(table)
    found = find_slots(list(table.columns)) or _unnamed_slots(table)
    if found is None or not len(table):
        return table
    slots, step = found
    kinds = {name: time_column_type(table, name) for name in table.columns if name not in slots}
    date = next((name for name, kind in kinds.items() if kind == "date"), None)
    if date is None or (
        not CLOCK.search(next(iter(slots))) and {"stamp", "clock", "period"} & {*kinds.values()}
    ):
        return table  # numbered columns beside a time of day are meters
    for name in list(table.columns)[list(table.columns).index(list(slots)[-1]) + 1 :]:
        if not name.startswith("column "):
            break
        slots[name] = max(slots.values()) + 1  # the 25th hour has no header

    names = sorted(slots, key=slots.__getitem__)
    rows, places = np.divmod(np.arange(len(table) * len(names)), len(names))
    values = _stacked(table, names).take(places * len(table) + rows)
    filled = ~pc.is_in(pc.utf8_lower(values), pa.array(BLANKS)).to_numpy()
    periods = pa.array([str(slots[name]) for name in names]).take(places[filled])
    label_columns = {
        name: table[name] for name in kinds if name not in slots and _is_label_column(table, name)
    }
    days = replace(table, columns={date: table[date], **label_columns}).take(rows[filled])
    return replace(
        days,
        columns=days.columns | {"period": pa.chunked_array([periods]), "value": values.filter(filled)},
        labels={"value": table.labels.get(names[0], [])},
        above=[*table.above, list(kinds)],
        time=Time(column=(date, "period"), marks="start", step=timedelta(seconds=step)),
    )


def _unnamed_slots(table: Table) -> tuple[dict[str, int], int] | None:
    """For a file without a header: the numeric columns after the date, if there is one for each period."""
    if any(table.labels.values()) or len(table.columns) < MIN_SLOTS or not len(table):
        return None
    names = list(table.columns)
    dates = [i for i, name in enumerate(names[:8]) if time_column_type(table, name) == "date"]
    numeric = [
        name
        for name in names[max(dates, default=0) + 1 :]
        if any(map(looks_like_number, table.sample(name, 5)))
    ]
    if len(numeric) not in PERIODS_PER_DAY:
        return None
    return {name: i + 1 for i, name in enumerate(numeric)}, DAY_SECONDS // len(numeric)


def _days_stacked(table: Table) -> Table:
    """Melts a table with a column for each day into the columns `date` and `value`."""
    days = list(filter(looks_like_date, table.columns))
    places, rows = np.divmod(np.arange(len(days) * len(table)), len(table))
    rest = replace(table, columns={name: table[name] for name in table.columns if name not in days}).take(
        rows
    )
    dates = pa.chunked_array([pa.array(days).take(places)])
    return replace(rest, columns={"date": dates, **rest.columns, "value": _stacked(table, days)})


def _stacked(table: Table, names: list[str]) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for name in names for chunk in table[name].chunks], pa.string())


def _is_label_column(table: Table, name: str) -> bool:
    """Whether a column labels its row, like a meter id, rather than holding a figure like a day's total."""
    texts = table.sample(name, 20)
    measures = (
        vocabulary.TOTAL(name) or find_unit(name) or any(re.fullmatch(r"-?\d*[.,]\d+", t) for t in texts)
    )
    return bool(texts) and not measures
