"""What a table's columns of energy are to each other: counters, their amounts, and tariffs."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.inference.candidates import Candidate
from energy_pipeline.ingest.inference.cumulative import counter_likelihood, marks_by_counter
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.inference.registers import without_tariff
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.table import LeftOut
from energy_pipeline.site.sources import Marks, Value
from energy_pipeline.site.units import UNITS

MAX_COMPARED = 8  # columns of one register, in the search for a counter beside its amounts


def find_counters(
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
                counter.amounts = amounts.label if amounts.is_energy else None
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
    return counter_likelihood(candidate.values, candidate.clock, candidate.label)


def _kwh(candidate: Candidate) -> np.ndarray:
    """Its values in order of time. A power counts for the usual distance between rows."""
    values, distances = candidate.values[candidate.order], np.diff(candidate.clock[candidate.order])
    step = np.median(distances[distances > 0]) if (distances > 0).any() else np.nan
    return values * UNITS[candidate.unit or ""].factor * (1 if candidate.is_energy else step / HOUR_SECONDS)


def in_fitting_units(found: list[Candidate], left_out: list[LeftOut]) -> list[Candidate]:
    """--unit names one unit, but a file without units may have a counter beside a power."""
    open_ones = [each for each in found if each.quantity == "power" and not each.is_unit_stated]
    rising = {each.label for each in open_ones if _likelihood(each) in ("likely", "surely")}
    powers = {each.label for each in open_ones if vocabulary.POWER(each.label)}
    unfit = [
        each.label for each in open_ones if each.label in (powers - rising if each.is_energy else rising)
    ]
    if not (rising and 0 < len(unfit) < len(open_ones)):
        return found
    left_out += [
        LeftOut(label, "no unit is stated, and the one given does not fit it", True) for label in unfit
    ]
    return [each for each in found if each.label not in unfit]


def tariff_sums(values: list[Value], found: list[Candidate]) -> Iterator[tuple[list[Value], Value]]:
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
