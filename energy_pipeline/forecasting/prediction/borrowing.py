"""A new meter's forecast: the prior's, with the weeks before its first reading borrowed from similar meters.

A school that was metered from Monday on has seen no weekend, but the school next to it has.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, group_indices
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.prior.forecast import prior_forecast
from energy_pipeline.forecasting.prior.inputs import LEVELS, PLANTS

BORROWED_DAYS, MIN_BORROWED_DAYS = 28, 7
OWN_DAYS = 8  # after these it has seen every weekday itself
BORROWED_SHARE = 0.75
MIN_HOURS = 20  # that both meters have measured
MIN_CORRELATION, MAX_LENDERS = 0.9, 3  # of the hourly means


def new_meter_forecast(
    context: ForecastContext, index: ForecastIndex, others: Sequence[History]
) -> tuple[Floats, Floats]:
    """The meter's own forecast, mixed with one for each lender. These are chosen anew each midnight."""
    forecast, timeline = np.column_stack(prior_forecast(context, index)), context.timeline
    for day, rows in (
        group_indices(timeline.local.day[timeline.index(index.issued + 1) - 1]) if others else ()
    ):
        midnight = timeline.start + timeline.step * int(timeline.local.interval[day, 0])
        pasts = _borrowed_pasts(context, others, midnight)
        borrowed = [
            np.column_stack(
                prior_forecast(replace(context, values=_after(past, context.values)), index[rows])
            )
            for past in pasts
        ]
        if borrowed:
            forecast[rows] += BORROWED_SHARE * (np.mean(borrowed, axis=0) - forecast[rows])
    return forecast[:, 0], forecast[:, -len(LEVELS) :]


def _after(past: Floats, values: Floats) -> Floats:
    return np.concatenate([past, values[len(past) :]])


def _borrowed_pasts(context: ForecastContext, others: Sequence[History], moment: int) -> list[Floats]:
    """Each lender's readings up to the meter's first, brought to the meter's level and size."""
    own, hour = context.history.as_of(moment), context.timeline.steps(1)
    known = np.flatnonzero(np.isfinite(own))
    if not 0 < len(known) < OWN_DAYS * 24 * hour:
        return []
    first, found = known[0], []
    overlap = slice(first, first + (known[-1] + 1 - first) // hour * hour)
    for other in others:
        values = other.as_of(moment)
        past = np.where(np.arange(first) >= first - BORROWED_DAYS * 24 * hour, values[:first], np.nan)
        both = np.array([each[overlap].reshape(-1, hour).mean(axis=1) for each in (own, values)])
        ours, theirs = both[:, np.isfinite(both).all(axis=0)]
        if np.isfinite(past).sum() < MIN_BORROWED_DAYS * 24 * hour or len(ours) < MIN_HOURS:
            continue
        if (
            min(ours.std(), theirs.std()) > 0
            and (alike := np.corrcoef(ours, theirs)[0, 1]) >= MIN_CORRELATION
        ):
            gain = ours.std() / theirs.std()
            offset = 0 if context.history.kind in PLANTS else ours.mean() - gain * theirs.mean()
            found.append((-alike, other.name, gain * past + offset))
    return [past for *_, past in sorted(found)[:MAX_LENDERS]]
