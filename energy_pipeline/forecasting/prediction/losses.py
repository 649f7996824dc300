"""What a plant gives less than it could: its usual stops, those announced, and curtailment while it lasts."""

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, group_indices
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.features.encoder import LATE_HOURS
from energy_pipeline.quality.masks.patterns import HELD_TOLERANCE

HELD_DAYS = 2


def running_share(history: History, timeline: Timeline, index: ForecastIndex) -> Floats:
    """The share of each interval that lies in no stop announced by the issue."""
    share, starts, stops = np.ones(len(index)), timeline.time(index.target), history.stops
    for begin, end, announced in zip(stops.starts_at, stops.ends_at, stops.announced_at, strict=True):
        overlap = (np.minimum(end, starts + timeline.step) - np.maximum(begin, starts)).clip(0)
        share -= overlap / timeline.step * (announced <= index.issued)
    return share.clip(0)


def curtailed_to(history: History, timeline: Timeline, index: ForecastIndex) -> Floats:
    """By row, the level at which the plant is being held at the issue, or infinity.

    That is so if it was curtailed on each of the last two days, and has given no more than that since.
    A stop on both days holds it at zero in the same way.
    """
    level, day = np.full(len(index), np.inf), DAY_SECONDS // timeline.step
    has_losses = (history.revisions.curtailed | history.revisions.stopped).any()
    for issue, rows in group_indices(index.issued) if has_losses else ():
        last, lately = _lost_within(history, issue, HELD_DAYS * day)
        if len(np.unique((last - lately) // day)) == HELD_DAYS:
            held = max(history.measured[lately].max(), 0)
            if np.nanmax(history.measured[lately[0] : last + 1]) <= HELD_TOLERANCE * held:
                level[rows] = held
    return level


def has_lost_lately(history: History, timeline: Timeline, index: ForecastIndex) -> Flags:
    """By row, whether the plant was stopped or curtailed in the two hours before the issue."""
    found = np.zeros(len(index), bool)
    for issue, rows in group_indices(index.issued):
        found[rows] = len(_lost_within(history, issue, timeline.steps(LATE_HOURS))[1]) > 0
    return found


def _lost_within(history: History, issue: int, intervals: int) -> tuple[int, Ints]:
    """The last interval known at the issue, and those stopped or curtailed among that many up to it."""
    last = int(history.last(np.array(issue)))
    lost = np.union1d(history.curtailed_as_of(issue), history.stopped_as_of(issue))
    return last, lost[(lost <= last) & (lost > last - intervals)]
