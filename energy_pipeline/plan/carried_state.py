"""What one plan passes to the next: the devices' states, and the month's peak import."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.plan.devices.contract import Device, State
from energy_pipeline.plan.devices.past import Observation, Past, Segment, with_plans
from energy_pipeline.plan.horizon import seconds_of
from energy_pipeline.plan.inputs import PlanInputs
from energy_pipeline.plan.planner import Planner, PlanResult, Shifts
from energy_pipeline.site.clock import Month
from energy_pipeline.site.forecasts import LONGEST_HORIZON

STATE_MARGIN = LONGEST_HORIZON + pd.Timedelta(days=1)  # how far the state extends before and after its month
RECENT_DAYS = 3
NO_READING = (
    '"{series}" has no recent reading of the quantity {quantity}, '
    "so plans for {device} start from what the last one left."
)


@dataclass(frozen=True)
class Measurements:
    """What was read or said around a month, with the time at which it was known. Times are epoch seconds."""

    states: pd.DataFrame  # device, and the fields of Observation
    meters: pd.DataFrame  # device, start, end, kw and known_at, in order of time
    power: pd.DataFrame  # start, known_at, masked_at, net_kw without the devices, and how many plants


@dataclass(frozen=True)
class EarlierPlans:
    """Rows of out_plans and out_device_plans in order of issue, with their `start` and `end` in seconds."""

    site: pd.DataFrame
    devices: pd.DataFrame


class CarriedState:
    """Record plans in order of issue. Each replaces all that comes after its start."""

    def __init__(self, planner: Planner, month: Month, measured: Measurements, earlier: EarlierPlans) -> None:
        self._planner, self._measured, site = planner, measured, planner.site
        self._month_start = month.start(site.timezone)
        self._starts = seconds_of(
            site.grid.starts(self._month_start - STATE_MARGIN, month.end(site.timezone) + STATE_MARGIN)
        )
        self._devices_kw = np.zeros(len(self._starts))
        self._grid, self._shift = np.full((2, len(self._starts)), np.nan)
        self._pasts = {device.name: _observed(measured, device.name) for device in planner.devices}
        rows = earlier.site
        shift, devices_kw = rows.planned_kw - rows.demand_kw, rows.battery_kw + rows.devices_kw
        self._site_rows = np.column_stack(
            [seconds_of(rows.issued_at), rows.start, shift, devices_kw, rows.grid_kw]
        )
        rows = earlier.devices.assign(
            issued_at=seconds_of(earlier.devices.issued_at), power=earlier.devices.power_kw
        )
        segments = rows[list(Segment._fields)].to_numpy(float)
        self._device_rows = {name: segments[rows.device == name] for name in self._pasts}

    def past(self, device: Device[Any], now: pd.Timestamp) -> Past:
        self._catch_up(now)
        own = self._pasts[device.name]
        return Past(now.timestamp(), own.planned, own.observed, own.metered)

    def plan(
        self,
        whole: PlanInputs,
        start: int,
        now: pd.Timestamp,
        reason: str | None = None,
        *,
        reshift: bool = False,
    ) -> PlanResult:
        """The plan that is issued `now` for the time from `start` on, which is also recorded.

        With a `reason` it takes over the shifts of demand that are running, unless it is to `reshift` them.
        """
        self._catch_up(now)
        planner, inputs, shifts = self._planner, whole.since(start), None
        if reason:
            given = self._shift[self._places(inputs.edges[: inputs.count])]
            is_whole = np.diff(inputs.edges)[: inputs.count] == planner.site.grid.seconds
            shifts = Shifts(np.nan_to_num(given), (np.isnan(given) | reshift) & is_whole)
        states, warnings = self._states(now, int(inputs.edges[0]))
        outcome = planner.solved(inputs, states, self._peak_kw(now, int(inputs.edges[0])), shifts)
        if schedule := outcome.schedule:
            starts, ends = inputs.edges[: inputs.count], inputs.edges[1 : inputs.count + 1]
            issued = np.full(len(starts), now.timestamp())
            self._record(issued, starts, schedule.shift, schedule.powers.sum(axis=0), schedule.grid)
            for device, state, power, level in zip(
                planner.devices, states, schedule.powers, schedule.levels, strict=True
            ):
                before = np.append(state.level, level[:-1])
                self._extend(device.name, np.column_stack([starts, ends, power, before, level, issued]))
        away = tuple(each.name for each, state in zip(planner.devices, states, strict=True) if state.is_away)
        return PlanResult(
            now, inputs, outcome, planner.warnings(inputs) + warnings, planner.basis(whole), away, reason
        )

    def _states(self, now: pd.Timestamp, start: int) -> tuple[list[State], tuple[str, ...]]:
        states, warnings = [], []
        for device in self._planner.devices:
            past, own = self.past(device, now), device.settings
            states.append(device.state(past, start))
            # A meter need not say more than its power, but a battery's series is there for its charge.
            series = own.state or (own.series if own.quantity == "charge" else None)
            if series and not past.newest(own.quantity, past.now - RECENT_DAYS * DAY_SECONDS):
                warnings.append(NO_READING.format(series=series, quantity=own.quantity, device=device.name))
        return states, tuple(warnings)

    def _peak_kw(self, now: pd.Timestamp, start: int) -> float:
        """The highest import under this month's plans so far: as measured where known, else as planned."""
        site = self._planner.site
        if not (site.tariff and site.tariff.peak_charge):
            return 0.0
        grid, power = self._grid.copy(), self._measured.power
        known = power[(power.known_at <= now.timestamp()) & ~(power.masked_at <= now.timestamp())]
        sums = known.groupby("start")[["net_kw", "plants"]].sum()
        sums = sums[sums.plants == sums.plants.max()]  # a plant with no reading would look like a high import
        places = self._places(sums.index.to_numpy())
        grid[places] = np.where(np.isnan(grid[places]), np.nan, sums.net_kw + self._devices_kw[places])
        month = Month.of(pd.Timestamp(start, unit="s", tz="UTC"), site.timezone)
        billed = (self._starts >= month.start(site.timezone).timestamp()) & (
            self._starts + site.grid.seconds <= start
        )
        return float(np.nanmax(grid[billed], initial=0.0))

    def _catch_up(self, now: pd.Timestamp) -> None:
        """Records the earlier plans that were issued before then."""
        if not (count := np.searchsorted(self._site_rows[:, 0], now.timestamp())):
            return
        self._record(*self._site_rows[:count].T)
        self._site_rows = self._site_rows[count:]
        for name, rows in self._device_rows.items():
            if count := np.searchsorted(rows[:, -1], now.timestamp()):
                self._extend(name, rows[:count])
                self._device_rows[name] = rows[count:]

    def _record(self, issued: np.ndarray, starts: np.ndarray, *columns: np.ndarray) -> None:
        shift, devices_kw, grid = columns
        places = self._places(starts)
        self._shift[places], self._devices_kw[places] = shift, devices_kw
        # A replay must not depend on last month's plans. Live plans ignore their peak too, so that both
        # agree.
        is_this_months = issued >= self._month_start.timestamp()
        self._grid[places[is_this_months]] = grid[is_this_months]

    def _extend(self, name: str, segments: np.ndarray) -> None:
        own = self._pasts[name]
        self._pasts[name] = Past(own.now, with_plans(own.planned, segments), own.observed, own.metered)

    def _places(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, times, "right") - 1


def _observed(measured: Measurements, device: str) -> Past:
    states = measured.states[measured.states.device == device].sort_values(["at", "known_at"], kind="stable")
    observed = {
        str(quantity): rows[list(Observation._fields[1:])].to_numpy(float)
        for quantity, rows in states.groupby("quantity")
    }
    meter = measured.meters.loc[measured.meters.device == device, ["start", "end", "kw", "known_at"]]
    return Past(0, observed=observed, metered=meter.to_numpy(float))
