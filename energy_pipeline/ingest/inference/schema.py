"""Schema inference: derives from a table the site.yaml source that would read it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference import units
from energy_pipeline.ingest.inference.registers import ChannelRows, find_registers, selections, without_tariff
from energy_pipeline.ingest.inference.row_times import RowTimes
from energy_pipeline.ingest.parsing import limits, vocabulary
from energy_pipeline.ingest.parsing.column_types import time_column_type
from energy_pipeline.ingest.parsing.numbers import is_blank, looks_like_number, read_numbers
from energy_pipeline.ingest.parsing.table import AmbiguityError, Table, distinct
from energy_pipeline.ingest.parsing.unit_names import UNSUPPORTED_UNIT
from energy_pipeline.site.sources import Marks, Source, Time, Value
from energy_pipeline.site.units import UNITS, units_of


@dataclass(frozen=True)
class Hints:
    """Settings that the operator gives with flags, for what a file leaves ambiguous."""

    timezone: str | None = None
    marks: Marks | None = None
    unit: str | None = None
    format: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class InferredSchema:
    source: Source  # each value's `series` is a label built from the file's headers and cells
    meter: tuple[str, ...]  # the identifiers that all rows share
    sheet: str | None
    marks_guessed: bool
    zone_known: bool  # from the file itself
    offsets: frozenset[float]  # the UTC offsets written in the timestamps, in seconds
    warnings: list[str]


def infer_schema(table: Table, hints: Hints) -> InferredSchema:
    """Infers a table's time columns, registers, value columns, units and counters."""
    row_times = RowTimes.of(table, Time(marks=hints.marks, format=hints.format), hints.timezone or "UTC")
    time, stamps = row_times.settings, row_times.at.stamps
    others = [name for name in table.columns if name not in (*time.column, *time.until)]
    others = [name for name in others if time_column_type(table, name) in (None, "period")]
    registers = find_registers(table, others, stamps.clock)
    measured = [name for name in others if name not in registers and _is_measured(table, name)]
    chosen = selections(table, registers, ~np.isnan(stamps.clock))
    limits.check_limit(limits.SERIES, len(measured) * len(chosen), "series", table.name)
    values, warnings = _values(table, measured, chosen, hints)
    values = _with_counters(table, values, chosen, stamps.clock, hints)
    marks_guessed = bool(row_times.marks_warning) and not all(
        value.cumulative or value.marks for value in values
    )
    if row_times.marks_warning and marks_guessed:
        warnings.append(row_times.marks_warning)
    source = Source.model_validate(
        {
            "files": table.name,
            "decimal": hints.decimal,
            "time": time.model_copy(
                update={"format": hints.format or stamps.format, "marks": row_times.marks}
            ),
            "values": values + list(_tariff_sums(values)),
        }
    )
    written = np.empty(0) if stamps.offset is None or stamps.period else np.unique(stamps.offset)
    offsets = frozenset(written[~np.isnan(written)].tolist())
    identifiers = (distinct(table[name])[0] for name in others if vocabulary.IDENTIFIER(name))
    meter = tuple(texts[0] for texts in identifiers if len(texts) == 1)
    return InferredSchema(
        source, meter, table.sheet, marks_guessed, bool(time.zone or offsets), offsets, warnings
    )


def _is_measured(table: Table, name: str) -> bool:
    texts = [text for text in table.sample(name) if not is_blank(text)]
    if not texts:
        texts = [text for text in distinct(table[name])[0][:50] if not is_blank(text)]
    numbers = list(filter(looks_like_number, texts))
    if len(numbers) <= len(texts) / 2:
        return False
    if units.stated_unit(table, name):
        return True
    whole = all(text.isdigit() for text in numbers)
    if whole and (min(map(len, numbers)) > 10 or _is_row_number(table, name)):
        return False
    labels = whole and (vocabulary.IDENTIFIER(name) or vocabulary.PERIOD(name))
    other = labels or vocabulary.NOT_A_MEASURE(name) or vocabulary.STATUS(name)
    return vocabulary.COUNTER(name) or not other


def _is_row_number(table: Table, name: str) -> bool:
    texts = table[name][:50].to_pylist()
    first = int(texts[0]) if texts[0].isdecimal() and len(texts[0]) < 10 else 0
    return name == next(iter(table.columns)) and texts == [str(first + i) for i in range(len(texts))]


def _values(
    table: Table, measured: list[str], chosen: list[ChannelRows], hints: Hints
) -> tuple[list[Value], list[str]]:
    stated = {name: units.stated_unit(table, name) for name in measured}
    electric = [name for name, unit in stated.items() if unit in units_of("power")]
    unitless = [name for name, unit in stated.items() if not unit and not _weather_in(name)]
    unit_columns = units.unit_columns(table)
    values, left_out, warnings = [], [], []
    if (
        hints.unit
        and len({stated[name] for name in electric}) == 1
        and not any(map(vocabulary.direction, unitless))
    ):
        warnings += [
            f'{table.name}: column "{name}" says {stated[name]}, but is read as {hints.unit}, as you asked.'
            for name in electric
            if stated[name] != hints.unit
        ]
        stated |= dict.fromkeys(electric, hints.unit)
        unitless = []
    for selection in chosen:
        for name in measured:
            unit = stated[name]
            if name in unitless:
                implied = (
                    units.implied_unit(table, name, selection.rows, unit_columns)
                    if unit_columns or not electric
                    else None
                )
                unit = implied if implied == UNSUPPORTED_UNIT else hints.unit or implied
            if value := _value(name, selection, unit, alone=len(measured) == 1):
                values.append(value)
            elif not unit:
                left_out.append(name)
    if not values:
        raise _no_values_error(table, left_out)
    if left_out:
        names = ", ".join(f'"{name}"' for name in list(dict.fromkeys(left_out))[:6])
        warnings.append(f"{table.name}: columns without a unit are left out, such as {names}.")
    return values, warnings


def _weather_in(label: str) -> list[str]:
    return [name for name, meaning in vocabulary.WEATHER.items() if meaning(label) and name != "irradiance"]


def _value(column: str, selection: ChannelRows, unit: str | None, *, alone: bool) -> Value | None:
    label = selection.label if alone and selection.label else f"{selection.label} {column}".strip()
    if unit not in UNITS or vocabulary.REACTIVE(label):
        return None
    quantities = ["power", *(name for name, meaning in vocabulary.WEATHER.items() if meaning(label))]
    quantities += ["temperature", "irradiance", "wind_speed"] * (unit != "K")  # their units leave no doubt
    quantity = next((name for name in quantities if unit in units_of(name)), None)
    if quantity is None:
        return None
    series = label.replace("{", "(").replace("}", ")")
    marks: Marks | None = None if quantity in ("power", "irradiance") else "instant"
    return Value(
        column=(column,), where=selection.where, series=series, quantity=quantity, unit=unit, marks=marks
    )


def _no_values_error(table: Table, without_unit: list[str]) -> InputError:
    others = [name for name in without_unit if not _weather_in(name)]
    if others and (others == without_unit or not all(map(vocabulary.WEATHER["irradiance"], others))):
        return AmbiguityError.of_unit(table.name, others[0])
    return InputError(
        f"{table.name}: no column holds power, energy or weather in a stated unit "
        f"({', '.join(list(table.columns)[:8])}). Name the column and its unit in site.yaml."
    )


def _with_counters(
    table: Table, values: list[Value], chosen: list[ChannelRows], clock: np.ndarray, hints: Hints
) -> list[Value]:
    """The values, with each energy column marked as a counter or not."""
    numbers: dict[str, np.ndarray] = {}
    is_counter: dict[int, bool | None] = {}  # None for a constant column
    for i, value in enumerate(values):
        if UNITS[value.unit or ""].energy:
            [column] = value.column
            if column not in numbers:
                numbers[column] = read_numbers(table, column, hints.decimal).values
            rows = _first_register(table, next(s for s in chosen if s.where == value.where))
            ordered = numbers[column][rows][np.argsort(clock[rows], kind="stable")]
            counts = units.counter_likelihood(ordered, value.name) != "no"
            is_counter[i] = counts if counts or len(np.unique(ordered[~np.isnan(ordered)])) > 1 else None
    any_counter = any(is_counter.values())
    counters = {i for i, found in is_counter.items() if found or (found is None and any_counter)}
    return [
        value.model_copy(update={"cumulative": i in counters}) if i in is_counter else value
        for i, value in enumerate(values)
    ]


def _first_register(table: Table, selection: ChannelRows) -> np.ndarray:
    rows = np.arange(len(table))[selection.rows]
    for column, texts in selection.where.items():
        if len(texts) > 1:
            which = distinct(table[column].take(rows))[1]
            rows = rows[which == 0]
    return rows


def _tariff_sums(values: list[Value]) -> Iterator[Value]:
    """One more value for each set of columns that differ only by tariff."""
    tariffs = defaultdict(list)
    for value in values:
        if value.cumulative is not None and (shared := without_tariff(value.column[0])).endswith("*"):
            tariffs[shared, str(value.where), value.unit, value.cumulative].append(value)
    for parts in tariffs.values():
        if len(parts) > 1:
            columns = tuple(part.column[0] for part in parts)
            yield parts[0].model_copy(update={"column": columns, "series": " + ".join(p.name for p in parts)})
