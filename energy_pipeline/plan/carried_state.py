"""The state that one plan passes to the next: the battery's charge and the month's peak import."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.plan.inputs import PlanInputs
from energy_pipeline.plan.problem import inflow
from energy_pipeline.site.clock import Month
from energy_pipeline.site.forecasts import LONGEST_HORIZON
from energy_pipeline.site.plan import Battery
from energy_pipeline.site.settings import Site

STATE_MARGIN = LONGEST_HORIZON + pd.Timedelta(days=1)  # how far the state extends before and after its month


@dataclass(frozen=True)
class Measurements:
    """Readings around a month, each with the time at which it was known."""

    charge: pd.DataFrame  # starts_at, known_at, share; in order of time
    power: pd.DataFrame  # starts_at, known_at, masked_at, net_kw, plants (how many generating series)


class CarriedState:
    """Planned battery power, charge and grid flow by interval. A later plan overwrites an earlier one."""

    def __init__(self, site: Site, month: Month, measured: Measurements) -> None:
        self._site, self._month, self._measured = site, month, measured
        zone = site.timezone
        self._starts = site.grid.starts(month.start(zone) - STATE_MARGIN, month.end(zone) + STATE_MARGIN)
        self._battery = np.zeros(len(self._starts))
        self._stored, self._grid = np.full((2, len(self._starts)), np.nan)

    def record(
        self,
        issue: pd.Timestamp,
        start: pd.Timestamp,
        battery: np.ndarray,
        stored: np.ndarray,
        grid: np.ndarray,
    ) -> None:
        """Store a plan that begins at `start`: `battery` and `grid` in kW, `stored` in kWh, by interval."""
        first = self._starts.searchsorted(start)
        span = slice(first, first + len(battery))
        self._battery[span], self._stored[span] = battery, stored
        # A replay must not depend on last month's plans. Live plans ignore their peak too, so that both
        # agree.
        if issue >= self._month.start(self._site.timezone):
            self._grid[span] = grid

    def charge_kwh(self, battery: Battery, inputs: PlanInputs) -> tuple[float, bool]:
        """The battery's charge at the start of the plan, and whether it is based on a measurement."""
        start, readings = int(self._starts.searchsorted(inputs.starts[0])), self._measured.charge
        if len(readings) and len(known := readings[readings.known_at <= inputs.issued_at]):
            last = known.iloc[-1]
            running = self._battery[self._starts.searchsorted(last.starts_at) : start].copy()
            running[:1] /= 2  # a reading is its interval's mean, so it already includes half of that flow
            return _roll_forward(
                battery, last.share * battery.capacity_kwh, running, self._site.grid.hours
            ), True
        left = self._stored[:start][~np.isnan(self._stored[:start])]
        charge = (
            left[-1] if left.size else np.clip(0.5, battery.floor, battery.ceiling) * battery.capacity_kwh
        )
        return float(np.clip(charge, 0, battery.capacity_kwh)), False

    def peak_kw(self, inputs: PlanInputs) -> float:
        """The highest import under this month's plans so far: as measured where known, else as planned."""
        grid, power, now = self._grid.copy(), self._measured.power, inputs.issued_at
        known = power[(power.known_at <= now) & ~(power.masked_at <= now)]
        sums = known.groupby("starts_at")[["net_kw", "plants"]].sum()
        sums = sums[sums.plants == sums.plants.max()]  # a plant with no reading would look like a high import
        places = self._starts.searchsorted(pd.DatetimeIndex(sums.index, tz="UTC"))
        grid[places] = np.where(np.isnan(grid[places]), np.nan, sums.net_kw + self._battery[places])
        zone, start = self._site.timezone, inputs.starts[0]
        billed = (self._starts >= Month.of(start, zone).start(zone)) & (self._starts < start)
        return float(np.nanmax(grid[billed], initial=0.0))


def _roll_forward(battery: Battery, charge: float, powers: np.ndarray, hours: float) -> float:
    """The charge after following `powers` as a controller would, which stops at the floor and the ceiling."""
    for change in inflow(battery, powers) * hours:
        charge = min(max(charge + change, min(charge, battery.floor_kwh)), max(charge, battery.ceiling_kwh))
    return float(charge)
