"""Tells counters from energy per interval, and what a counter says of the amounts beside it."""

from typing import Literal

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.site.sources import Marks

Likelihood = Literal["no", "maybe", "likely", "surely"]
NEARLY_A_DAY = 20  # hours: over less, a plant's morning also rises all the time


def counter_likelihood(values: np.ndarray, clock: np.ndarray, header: str) -> Likelihood:
    """Whether energy values are a counter's. `clock` has their times in seconds, in any order, or NaN."""
    is_timed = ~np.isnan(clock)
    values, clock = values[is_timed], clock[is_timed]
    values = values[np.argsort(clock, kind="stable")]
    values, hours = values[np.isfinite(values)], np.ptp(clock) / HOUR_SECONDS if len(clock) else 0
    if (found := _by_steady_rise(values, vocabulary.COUNTER(header))) != "no" or len(values) < 8:
        return found
    is_counter = (hours >= NEARLY_A_DAY and _rises_in_steps(values, hours)) or _wanders(values, header)
    return ("likely" if vocabulary.COUNTER(header) else "maybe") if is_counter else "no"


def _by_steady_rise(values: np.ndarray, named: bool) -> Likelihood:
    count, values = len(values), values[values > 0]
    if len(values) < 2:
        return "no"
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if not len(rises):
        return "likely" if named and not falls else "no"
    rise = np.quantile(rises, 0.5, method="lower")
    height = max(np.median(values), values[0]) / rise
    restarts = int((values[1:] < values[:-1] / 5).sum())
    steady = len(rises) >= 4 * falls and len(rises) >= 9 * (falls - restarts)
    if steady and len(rises) >= 8 and values[0] > 100 * rise and np.ptp(rises) > rises.max() / 10:
        return "surely"
    if steady and (named or len(rises) >= 24 or (height > 20 and count > 2)):
        return "likely"
    # Faults break the steady rise, so look instead for a level that is far above its changes.
    usual = values[values < 1000 * np.median(values)]
    few_faults = len(rises) >= 2 * falls or (
        count < 8 and usual[-1] > usual[0] and np.ptp(usual) < usual[0] / 50
    )
    return (
        "likely" if (named or height > 100 or len(usual) < len(values)) and few_faults and count > 2 else "no"
    )


def _rises_in_steps(values: np.ndarray, hours: float) -> bool:
    """A coarse counter from zero. It never falls, except to start a day afresh."""
    changes = np.diff(values)
    falls, restarts = int((changes < 0).sum()), int((values[1:] < values[:-1] / 5).sum())
    is_daily = falls == restarts <= hours / NEARLY_A_DAY and len(values) > hours / 4
    return (not falls or is_daily) and (changes > 0).sum() >= 3 * (falls + 1) and values.min() >= 0


def _wanders(values: np.ndarray, header: str) -> bool:
    """A net counter. It goes up and down in long runs, by little beside its level."""
    changes = np.diff(values)
    signs = np.sign(changes[changes != 0])
    if len(signs) < 8 or (signs[1:] == signs[:-1]).mean() < 0.75:
        return False
    is_high = (
        np.abs(values).min() > 20 * np.ptp(values) or np.abs(values).min() > 200 * np.abs(changes).mean()
    )
    return bool(is_high or vocabulary.COUNTER(header))


def marks_by_counter(counter: np.ndarray, amounts: np.ndarray) -> Marks | None:
    """What the rows' times mark, if the counter rises by these amounts. Both are in kWh, sorted by time."""
    rises, errors = np.diff(counter), {}
    marks: Marks
    for marks, beside in (("end", amounts[1:]), ("start", amounts[:-1])):
        both = np.isfinite(rises + beside) & ((rises != 0) | (beside != 0))
        if both.sum() < 4:
            return None
        errors[marks] = np.median(np.abs(rises - beside)[both]) / max(np.median(np.abs(beside[both])), 1e-9)
    best, other = sorted(errors, key=errors.__getitem__)
    return best if errors[best] < min(0.1, errors[other] / 3) else None
