"""Schema inference: derives from a table the site.yaml sources that would read it."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inference.candidates import NO_UNIT, Candidate, Sorter
from energy_pipeline.ingest.inference.cumulative import counter_likelihood, marks_by_counter
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.inference.registers import find_registers, in_blocks, selections, without_tariff
from energy_pipeline.ingest.inference.row_times import RowTimes
from energy_pipeline.ingest.inference.time_columns import marks_named
from energy_pipeline.ingest.inference.units import estimated_rows
from energy_pipeline.ingest.parsing import limits, vocabulary
from energy_pipeline.ingest.parsing.column_types import time_column_type
from energy_pipeline.ingest.parsing.steps import is_written_on_change
from energy_pipeline.ingest.parsing.table import AmbiguityError, LeftOut, Table, distinct
from energy_pipeline.site.sources import Marks, Source, Time, Value
from energy_pipeline.site.units import UNITS

MAX_COMPARED = 8  # columns of one register, in the search for a counter beside its amounts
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
    zone_known: bool  # from the file itself
    offsets: frozenset[float]  # the UTC offsets written in the timestamps, in seconds
    warnings: list[str]
    left_out: list[LeftOut]
    unread: list[tuple[str, dict[str, tuple[str, ...]]]]  # the columns and registers among those


def infer_schema(table: Table, hints: Hints) -> InferredSchema:
    """Infers a table's time columns and registers, and what each other column holds."""
    row_times = RowTimes.of(table, Time(marks=hints.marks, format=hints.format), hints.timezone or "UTC")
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
    counters, settled = _counters(table.name, found, hints, warnings)
    found = _in_fitting_units(found, left_out) if hints.unit else found
    is_stated = hints.marks or time.until or stamps.period or table.time or marks_named(table, time.column)
    marks = settled if settled and not is_stated else row_times.marks
    values = [_value(each, counters.get(each.label), row_times) for each in found]
    warnings += _warn_of_held_samples(table, values, hints)
    is_open = row_times.marks_warning and not settled and not all(v.cumulative or v.marks for v in values)
    warnings += [row_times.marks_warning] if row_times.marks_warning and is_open else []
    descriptions = {value.name: _described(table, each) for value, each in zip(values, found, strict=True)}
    for parts, total in list(_tariff_sums(values, found)):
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
        zone_known=bool(time.zone or offsets),
        offsets=offsets,
        warnings=warnings,
        left_out=list(dict.fromkeys(left_out)),
        unread=[(name, s.where) for s in chosen for name in sorter.stated if (name, id(s.meter)) not in read],
    )


def _no_values_error(table: Table, left_out: list[LeftOut]) -> InputError:
    without_unit = [each.what for each in left_out if each.why == NO_UNIT]
    if without_unit and not any(each.why.startswith("weather") for each in left_out):
        return AmbiguityError.of_unit(table.name, without_unit[0])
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


def _counters(
    place: str, found: list[Candidate], hints: Hints, warnings: list[str]
) -> tuple[dict[str, bool], Marks | None]:
    """By label, whether each energy is a counter's. Also the marks, if amounts beside one show them."""
    energies = [each for each in found if each.is_energy]
    likelihoods = {each.label: _likelihood(each) for each in energies}
    settled = set()
    for _, group in itertools.groupby(
        (e for e in found if e.quantity == "power"), lambda each: id(each.selection)
    ):
        for counter, amounts in itertools.permutations(list(group)[:MAX_COMPARED], 2):
            if counter.is_energy and (marks := marks_by_counter(_kwh(counter), _kwh(amounts))):
                likelihoods |= {counter.label: "surely"} | (
                    {amounts.label: "no"} if amounts.is_energy else {}
                )
                settled.add(marks)
    if hints.counter is not None and not settled:
        return dict.fromkeys(likelihoods, hints.counter), None
    warnings += [
        f'{place}: "{label}" moves like a counter, and is read as one. If it is not, add --counter no.'
        for label, likelihood in likelihoods.items()
        if likelihood == "maybe"
    ]
    has_counter = any(likelihood != "no" for likelihood in likelihoods.values())
    counters = {
        each.label: likelihoods[each.label] != "no"
        or (has_counter and len(np.unique(each.values[~np.isnan(each.values)])) <= 1)
        for each in energies
    }
    return counters, settled.pop() if len(settled) == 1 else None


def _likelihood(candidate: Candidate) -> str:
    clock = candidate.clock[~np.isnan(candidate.clock)]
    hours = np.ptp(clock) / HOUR_SECONDS if len(clock) else 0
    return counter_likelihood(candidate.values[candidate.order][: len(clock)], candidate.label, hours)


def _kwh(candidate: Candidate) -> np.ndarray:
    """Its values in order of time. A power counts for the usual distance between rows."""
    values, distances = candidate.values[candidate.order], np.diff(candidate.clock[candidate.order])
    step = np.median(distances[distances > 0]) if (distances > 0).any() else np.nan
    return values * UNITS[candidate.unit or ""].factor * (1 if candidate.is_energy else step / HOUR_SECONDS)


def _in_fitting_units(found: list[Candidate], left_out: list[LeftOut]) -> list[Candidate]:
    """--unit names one unit, but a file without units may have a counter beside a power."""
    open_ones = [each for each in found if each.quantity == "power" and not each.is_unit_stated]
    rising = {each.label for each in open_ones if _likelihood(each) in ("likely", "surely")}
    powers = {each.label for each in open_ones if re.search("power|leistung", vocabulary.words(each.label))}
    unfit = [
        each.label for each in open_ones if each.label in (powers - rising if each.is_energy else rising)
    ]
    if not (rising and 0 < len(unfit) < len(open_ones)):
        return found
    left_out += [
        LeftOut(label, "no unit is stated, and the one given does not fit it", True) for label in unfit
    ]
    return [each for each in found if each.label not in unfit]


def _value(candidate: Candidate, is_counter: bool | None, row_times: RowTimes) -> Value:
    marks: Marks | None = None
    if candidate.quantity not in ("power", "irradiance", "price") and not row_times.at.stamps.period:
        marks = "instant"
    elif candidate.quantity == "power" and not (
        candidate.is_energy or row_times.until or row_times.marks == "end"
    ):
        named = any(map(CHANGED, row_times.settings.column))
        marks = "change" if is_written_on_change(candidate.clock, candidate.values, named=named) else None
    return Value(
        column=(candidate.column,),
        where=candidate.selection.where,
        series=candidate.label.replace("{", "(").replace("}", ")"),
        quantity=candidate.quantity,
        unit=None if candidate.varies_in_unit else candidate.unit,
        scale=round(candidate.scale, 6),
        cumulative=is_counter,
        marks=marks,
    )


def _warn_of_held_samples(table: Table, values: list[Value], hints: Hints) -> Iterator[str]:
    if hints.marks != "change" and (held := [value.name for value in values if value.marks == "change"]):
        yield (
            f'{table.name}: "{held[0]}" is written on change, so each value is taken to hold until the next. '
            "If its pauses are gaps, take  marks: change  out of site.yaml."
        )


def _described(table: Table, candidate: Candidate) -> Description:
    selection = candidate.selection
    texts = [text for texts in selection.where.values() for text in texts]
    words = candidate.label
    for text in selection.meter.values():
        words = words.replace(text, "", 1)
    reason = next(filter(None, map(table.not_counted.get, texts)), None)
    return Description(words.strip(), candidate.context, candidate.unit, selection.meter, reason)


def _tariff_sums(values: list[Value], found: list[Candidate]) -> Iterator[tuple[list[Value], Value]]:
    """The columns that differ only by tariff and take turns, and the value that is their sum."""
    tariffs = defaultdict(list)
    for value, each in zip(values, found, strict=True):
        if value.cumulative is not None and (shared := without_tariff(value.column[0])).endswith("*"):
            tariffs[shared, str(value.where), value.unit, value.cumulative].append((value, each))
    for pairs in tariffs.values():
        parts = [value for value, _ in pairs]
        if len(parts) > 1 and _take_turns([each for _, each in pairs], bool(parts[0].cumulative)):
            columns = tuple(part.column[0] for part in parts)
            yield (
                parts,
                parts[0].model_copy(update={"column": columns, "series": " + ".join(p.name for p in parts)}),
            )


def _take_turns(parts: list[Candidate], are_counters: bool) -> bool:
    """T1 and T2 may be turbines. Tariffs seldom run together, unless a row is a whole day."""
    distances = np.diff(parts[0].clock[parts[0].order])
    if not (distances > 0).any() or np.median(distances[distances > 0]) > DAY_SECONDS / 8:
        return True
    values = np.nan_to_num([np.diff(_kwh(each)) if are_counters else _kwh(each) for each in parts])
    running = np.count_nonzero(values, axis=0)
    return bool((running > 1).sum() <= (running > 0).sum() / 4)
