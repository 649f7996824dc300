"""What a plant gives less than it could: its usual stops, those announced, and curtailment while it lasts."""

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Floats, group_indices
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.timeline import Timeline

HELD_DAYS, HELD_TOLERANCE = 2, 1.05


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
    """
    level, day = np.full(len(index), np.inf), DAY_SECONDS // timeline.step
    for issue, rows in group_indices(index.issued) if history.revisions.curtailed.any() else ():
        last, curtailed = int(history.last(np.array(issue))), history.curtailed_as_of(issue)
        lately = curtailed[(curtailed <= last) & (curtailed > last - HELD_DAYS * day)]
        if len(np.unique((last - lately) // day)) == HELD_DAYS:
            held = history.measured[lately].max()
            if np.nanmax(history.measured[lately[0] : last + 1]) <= HELD_TOLERANCE * held:
                level[rows] = held
    return level
