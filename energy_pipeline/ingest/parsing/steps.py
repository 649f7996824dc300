"""Infers the length of each row's interval, allowing for missing rows and changes of step."""

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS

USUAL_STEPS = np.array(
    [1, 2, 5, 10, 15, 30]
    + [MINUTE_SECONDS * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [HOUR_SECONDS * hours for hours in (1, 2, 3, 4, 6, 12)]
    + [DAY_SECONDS * days for days in (1, 7, 30)]
)
STEP_TOLERANCE = 0.1  # relative tolerance of a step; covers clock drift, a day of 23 hours and February
LONGEST_HOLD = DAY_SECONDS  # after which a logger that writes on change is taken to be down
SHORT_RUN, LONG_RUN = 3, 8  # equal distances in a row that set a shorter step, and a longer one


def row_lengths(times: np.ndarray, *, ends: bool, step: float | None = None) -> np.ndarray:
    """The length in seconds of each row's interval, given increasing times in seconds.

    `ends` says that the times are interval ends. Without `step`, at least two times are needed. An interval
    reaches the neighbouring row if that is under 1.5 steps away. Otherwise it lasts one step, and the rest is
    a gap.
    """
    distances = np.diff(times)
    if step is None:
        if len(distances) >= LONG_RUN and distances[0] in USUAL_STEPS and np.ptp(distances) == 0:
            return np.full(len(times), distances[0])  # the usual file, without the search for its steps
        steps = _steps(distances)
        outer = steps[0 if ends else -1]
    else:
        steps, outer = np.full(len(distances), step), step
    lengths = np.where(distances < 1.5 * steps, distances, steps)
    return np.r_[outer, lengths] if ends else np.r_[lengths, outer]


def held_lengths(times: np.ndarray) -> np.ndarray:
    """For samples written on change, in any order: the seconds until the next, at most a day.

    NaN for the last sample, and for one that another replaces within the same second.
    """
    order = np.argsort(times, kind="stable")
    distances = np.diff(times[order], append=np.nan)
    lengths = np.empty(len(times))
    lengths[order] = np.where(distances > 0, np.minimum(distances, LONGEST_HOLD), np.nan)
    return lengths


def is_written_on_change(times: np.ndarray, values: np.ndarray, *, named: bool = False) -> bool:
    """Whether the pauses between samples mean "no change", and not "no data". `named` is a header's hint."""
    times, first = np.unique(times[~np.isnan(times)], return_index=True)
    if len(times) < 3 or (covered := row_lengths(times, ends=False)[:-1].sum() / np.ptp(times)) > 0.99:
        return False
    distances = np.diff(times)
    multiples = distances / _steps(distances)
    is_off_grid = (np.abs(multiples - multiples.round()) > STEP_TOLERANCE).mean() > 0.2
    has_pauses = (distances > 3 * np.median(distances)).sum() >= max(3, len(distances) / 20)
    is_sparse = covered < 0.5 and (multiples > 1.5).mean() > 0.3 and distances.min() <= MINUTE_SECONDS
    return bool(named or (has_pauses and is_off_grid) or (is_sparse and np.diff(values[first]).all()))


def _steps(distances: np.ndarray) -> np.ndarray:
    """The step at each distance between rows, taken from the latest run of equal distances.

    A few missing rows look like a longer step. So a longer step needs LONG_RUN equal distances, unless no
    shorter distance follows.
    """
    changes = np.flatnonzero(np.r_[True, distances[1:] != distances[:-1]])
    snapped = _snap(distances[changes])
    differs = np.r_[True, snapped[1:] != snapped[:-1]]
    sizes, counts = snapped[differs], np.diff(np.r_[changes[differs], len(distances)])
    runs = np.flatnonzero(counts >= SHORT_RUN)
    if counts[runs].sum() < len(distances) / 10:
        return np.full(len(distances), _irregular_step(np.repeat(sizes, counts)))
    shortest_ahead = np.minimum.accumulate(sizes[::-1])[::-1]
    current = sizes[runs[0]]
    if (earlier := sizes[: runs[0]]).size and current % earlier.min() == 0 and counts[runs[0]] < LONG_RUN:
        current = earlier.min()
    starts, steps = [0], [current]
    for run in runs.tolist():
        if sizes[run] < current or counts[run] >= LONG_RUN or shortest_ahead[run] == sizes[run]:
            current = sizes[run]
            starts.append(run)
            steps.append(current)
    return np.repeat(np.repeat(steps, np.diff([*starts, len(sizes)])), counts)


def _snap(distances: np.ndarray) -> np.ndarray:
    nearest = USUAL_STEPS[np.searchsorted(np.sqrt(USUAL_STEPS[1:] * USUAL_STEPS[:-1]), distances)]
    return np.where(np.abs(distances - nearest) <= STEP_TOLERANCE * nearest, nearest, distances)


def _irregular_step(distances: np.ndarray) -> float:
    """The step when distances rarely repeat.

    It is the shortest distance if the rows lie on its grid. Otherwise the logger writes on each change, and
    it is the 90th percentile of the distances.
    """
    shortest = distances.min()
    on_a_grid = (distances % shortest == 0).all() and (
        shortest >= MINUTE_SECONDS or len(distances) < LONG_RUN
    )
    return float(shortest if on_a_grid else np.quantile(distances, 0.9, method="lower"))
