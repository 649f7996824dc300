"""When a member should use more, and when less.

A plan also serves aims such as an even load, and may ask for demand at the dearest hour. Members pay for
their own kWh, so they are told only those parts of the plan that are good for their bill too.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from energy_pipeline.web.portal.documents import Basis, Window

WINDOW = timedelta(hours=3)  # long enough for a washing machine or a dishwasher
MIN_DURATION = timedelta(hours=1)
THIRD = 1 / 3


@dataclass(frozen=True)
class DayForecast:
    """One day's values by interval, in kW or per kWh. A series is NaN where no forecast or plan reaches."""

    demand: pd.Series
    generation: pd.Series
    shift: pd.Series  # the kW that the plan adds
    grid_price: np.ndarray
    local_price: np.ndarray

    @property
    def cost(self) -> pd.Series:
        """The price of a kWh: local and grid price, blended by the share of demand that generation covers."""
        made = self.generation.clip(lower=0).fillna(0)
        local = (made / self.demand.clip(lower=1e-9)).clip(upper=1)
        return (local * self.local_price + (1 - local) * self.grid_price).round(6)


def best_times(expected: DayForecast, step: timedelta) -> tuple[Basis | None, list[Window], list[Window]]:
    """Return the advice's basis, the windows in which to use more, and those in which to use less."""
    cost, shift = expected.cost, expected.shift.round(6)
    margin = (cost.max() - cost.min()) * THIRD
    cheap, expensive = cost <= cost.min() + margin, cost >= cost.max() - margin
    if more := _largest_runs(shift.where(cheap & (shift > 0), 0), step, limit=2):
        return "plan", more, _largest_runs(-shift.where(expensive & (shift < 0), 0), step, limit=1)
    cheapest = _cheapest(cost, (expected.generation - expected.demand).fillna(0), step)
    return "cost" if cheapest else None, cheapest, []


def _largest_runs(power: pd.Series, step: timedelta, limit: int) -> list[Window]:
    """Up to `limit` runs of positive power with the most energy, each at least a third of the largest."""
    active = power > 0
    runs = [run for _, run in power[active].groupby((~active).cumsum()) if len(run) * step >= MIN_DURATION]
    largest = sorted(runs, key=pd.Series.sum, reverse=True)[:limit]
    named = sorted(
        (run for run in largest if run.sum() >= THIRD * largest[0].sum()), key=lambda r: r.index[0]
    )
    return [Window(starts_at=run.index[0], ends_at=run.index[-1] + step) for run in named]


def _cheapest(cost: pd.Series, spare: pd.Series, step: timedelta) -> list[Window]:
    """Of equally cheap windows, the one with the most generation to spare. Empty if all cost the same."""
    windows = pd.DataFrame({"cost": cost, "spare": spare}).rolling(WINDOW // step).mean().round(6).dropna()
    if windows.cost.nunique() < 2 and not (windows.spare > 0).any():
        return []
    end = windows.spare[windows.cost == windows.cost.min()].idxmax() + step
    return [Window(starts_at=end - WINDOW, ends_at=end)]
