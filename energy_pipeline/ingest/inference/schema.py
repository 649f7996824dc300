"""Schema inference: derives from a table the site.yaml sources that would read it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference.candidates import NO_UNIT, Candidate, Sorter
from energy_pipeline.ingest.inference.energies import find_counters, in_fitting_units, tariff_sums
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.inference.registers import find_registers, in_blocks, selections
from energy_pipeline.ingest.inference.row_times import RowTimes
from energy_pipeline.ingest.inference.time_columns import marks_named, zone_in_a_column
from energy_pipeline.ingest.inference.units import estimated_rows
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.column_types import time_column_type
from energy_pipeline.ingest.parsing.steps import is_written_on_change
from energy_pipeline.ingest.parsing.table import AmbiguityError, LeftOut, Table, distinct
from energy_pipeline.site.sources import Marks, Source, Time, Value

CHANGED = vocabulary.Keywords("", "changed updated geandert")


class NothingToReadError(InputError):
    """Each of a table's columns has a reason to be left out."""

    def __init__(self, left_out: list[LeftOut], message: str) -> None:
        super().__init__(message)
        self.left_out = left_out


@dataclass(frozen=True)
class Description:
    """What a file says of one of its values."""

    words: str  # its label, without the meter's id
    context: tuple[str, ...]  # the nearest first
    unit: str | None
    meter: dict[str, str]  # by column, the cell that names its meter in a long table
    not_counted: str | None  # why the file's format says that it is no meter's own energy


@dataclass(frozen=True)
class InferredSchema:
    source: Source  # each value's `series` is a label built from the file's headers and cells
    descriptions: dict[str, Description]  # by that label
    meter: tuple[str, ...]  # the identifiers that all rows share
    sheet: str | None
    marks_guessed: bool
    is_numbered: bool  # its times count a day's intervals, and are neither starts nor ends
    zone_known: bool  # from the file itself
    offsets: frozenset[float]  # the UTC offsets written in the timestamps, in seconds
    warnings: list[str]
    left_out: list[LeftOut]
    unread: list[tuple[str, dict[str, tuple[str, ...]]]]  # the columns and registers among those


def infer_schema(table: Table, hints: Hints) -> InferredSchema:
    """Infers a table's time columns and registers, and what each other column holds."""
    given = Time(marks=hints.marks, format=hints.format, zone=zone_in_a_column(table))
    row_times = RowTimes.of(table, given, hints.timezone or "UTC")
    time, stamps = row_times.settings, row_times.at.stamps
    others = [name for name in table.columns if name not in (*time.column, *time.until)]
    times = [name for name in others if time_column_type(table, name) not in (None, "period")]
    others = [name for name in others if name not in times]
    registers = find_registers(table, others, stamps.clock)
    sorter = Sorter(table, [name for name in others if name not in registers], stamps.clock, hints)
    chosen = selections(table, registers, ~np.isnan(stamps.clock))
    limits.check_limit(limits.SERIES, len(sorter.stated) * len(chosen), "series", table.name)
    if not (found := sorter.candidates(chosen)):
        raise _no_values_error(table, sorter.left_out)
    found = _in_blocks(table, found)
    warnings, left_out = sorter.warnings, sorter.left_out
    left_out += [LeftOut(name, "a time") for name in times if table.sample(name, 1)[0].isdigit()]
    counters, settled = find_counters(table.name, found, hints, warnings)
    found = in_fitting_units(found, left_out) if hints.unit else found
    is_stated = hints.marks or time.until or stamps.period or table.time or marks_named(table, time.column)
    marks = settled if settled and not is_stated else row_times.marks
    values = [_value(each, counters.get(each.label), row_times) for each in found]
    warnings += _warn_of_held_samples(table, values, hints)
    is_open = row_times.marks_warning and not settled and not all(v.cumulative or v.marks for v in values)
    warnings += [row_times.marks_warning] if row_times.marks_warning and is_open else []
    descriptions = {
        value.name: _described(table, each, time) for value, each in zip(values, found, strict=True)
    }
    for parts, total in list(tariff_sums(values, found)):
        values.append(total)
        descriptions[total.name] = descriptions[parts[0].name]
    time = time.model_copy(update={"format": hints.format or stamps.format, "marks": marks})
    source = Source.model_validate(
        {"files": table.name, "decimal": hints.decimal, "time": time, "values": values}
    )
    written = np.empty(0) if stamps.offset is None or stamps.period else np.unique(stamps.offset)
    offsets = frozenset(written[~np.isnan(written)].tolist())
    identifiers = (distinct(table[name])[0] for name in others if vocabulary.IDENTIFIER(name))
    read = {(each.column, id(each.selection.meter)) for each in found}
    return InferredSchema(
        source,
        descriptions,
        meter=tuple(texts[0] for texts in identifiers if len(texts) == 1),
        sheet=table.sheet,
        marks_guessed=bool(is_open),
        is_numbered=bool(stamps.period),
        zone_known=bool(time.zone or offsets),
        offsets=offsets,
        warnings=warnings,
        left_out=list(dict.fromkeys(left_out)),
        unread=[(name, s.where) for s in chosen for name in sorter.stated if (name, id(s.meter)) not in read],
    )


def _no_values_error(table: Table, left_out: list[LeftOut]) -> InputError:
    without_unit = [each.what for each in left_out if each.why == NO_UNIT]
    if without_unit and not any(each.why.startswith("weather") for each in left_out):
        first_row = (text for name in table.columns for text in table.sample(name, 1))
        is_power = any(map(vocabulary.POWER, (without_unit[0], *first_row)))
        units = ("W", "kW", "Wh", "kWh") if is_power else ("kWh", "kW", "Wh", "W")
        return AmbiguityError.of_unit(table.name, without_unit[0], units)
    reasons = "; ".join(f'"{each.what}": {each.why}' for each in left_out[:8])
    return NothingToReadError(
        left_out,
        f"{table.name}: no column holds electric power or energy, weather or prices "
        f"({reasons or ', '.join(list(table.columns)[:8])}). If one does, name it and its unit in site.yaml.",
    )


def _in_blocks(table: Table, found: list[Candidate]) -> list[Candidate]:
    """Where times repeat with other values, and no column says why, each block is a channel."""
    result, is_measured = [], ~estimated_rows(table)
    for each in found:
        parts = (
            in_blocks(table, each.selection, each.clock, each.values, is_measured)
            if each.quantity == "power"
            else []
        )
        result += [
            replace(
                each,
                selection=part,
                label=f"{each.label} {name}",
                values=each.values[own],
                clock=each.clock[own],
            )
            for name, part, own in parts
        ] or [each]
    return result


def _value(candidate: Candidate, is_counter: bool | None, row_times: RowTimes) -> Value:
    marks: Marks | None = None
    if candidate.quantity not in ("power", "irradiance", "price") and not row_times.at.stamps.period:
        marks = "instant"
    elif candidate.quantity == "power" and not row_times.until:
        named = any(map(CHANGED, row_times.settings.column))
        may_hold = named if is_counter else not (candidate.is_energy or row_times.marks == "end")
        marks = (
            "change"
            if may_hold and is_written_on_change(candidate.clock, candidate.values, named=named)
            else None
        )
    return Value(
        column=(candidate.column,),
        where=candidate.selection.where,
        series=candidate.label.replace("{", "(").replace("}", ")"),
        quantity=candidate.quantity + _height(candidate),
        unit=None if candidate.varies_in_unit else candidate.unit,
        scale=round(candidate.scale, 6),
        cumulative=is_counter,
        marks=marks,
    )


def _height(candidate: Candidate) -> str:
    found = candidate.quantity.startswith("wind") and re.search(
        r"(?<![\d.])(\d{1,3}) ?m(?![/a-z])", candidate.column.lower()
    )
    return f"_{found[1]}m" if found else ""


def _warn_of_held_samples(table: Table, values: list[Value], hints: Hints) -> Iterator[str]:
    if hints.marks != "change" and (held := [value.name for value in values if value.marks == "change"]):
        yield (
            f'{table.name}: "{held[0]}" is written on change, so each value is taken to hold until the next. '
            "If its pauses are gaps, take  marks: change  out of site.yaml."
        )


def _described(table: Table, candidate: Candidate, time: Time) -> Description:
    selection = candidate.selection
    texts = [text for texts in selection.where.values() for text in texts]
    words = candidate.label
    for text in selection.meter.values():
        words = words.replace(text, "", 1)
    reason = next(filter(None, map(table.not_counted.get, texts)), None)
    if candidate.amounts and time.until:  # between rows such as charging sessions, a counter says nothing
        reason = f'the counter behind "{candidate.amounts}"'
    return Description(words.strip(), candidate.context, candidate.unit, selection.meter, reason)
