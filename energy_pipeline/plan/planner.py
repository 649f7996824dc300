"""Makes one plan, from what is known of the time ahead and of the devices' states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.hashing import digest
from energy_pipeline.plan.devices import devices_of
from energy_pipeline.plan.devices.contract import Device, State
from energy_pipeline.plan.horizon import Horizon, times_of
from energy_pipeline.plan.inputs import PlanInputs
from energy_pipeline.plan.prices import Prices
from energy_pipeline.plan.problem import INDICATORS, GridConnection, Problem, Scales
from energy_pipeline.plan.scales import usual_scales
from energy_pipeline.plan.solving import SolverResult, solve
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site

SOON_SECONDS = 6 * HOUR_SECONDS  # after a plan's start: a price for later can still come in time
NO_GENERATION = "Generation has no forecast, so plans count it as zero."
NO_TARIFF = "There is no tariff, so plans leave cost out."
GUESSED_PRICES = (
    "Some spot prices were not known when a plan was issued, so it took the latest known day's. "
    "The next run after they have come plans again."
)
GUESSED_END = (
    "The spot prices of a plan's last hours come with a later auction, so it took the latest known day's."
)


class Shifts(NamedTuple):
    """What earlier plans have asked of demand, by interval of the span, and where that may change."""

    given: np.ndarray
    is_free: np.ndarray


@dataclass(frozen=True)
class PlanResult:
    issued_at: pd.Timestamp
    inputs: PlanInputs  # from its start on
    outcome: SolverResult
    warnings: tuple[str, ...]
    basis: str
    away: tuple[str, ...]  # the vehicles that it took to be late or gone
    reason: str | None = None  # why it was made again, for one that is not an issue's own


@dataclass(frozen=True)
class Planner:
    site: Site
    scales: Scales | None  # None if there was under a day of history when the month began

    @property
    def plan(self) -> PlanSettings:
        assert self.site.plan
        return self.site.plan

    @cached_property
    def devices(self) -> tuple[Device[Any], ...]:
        return devices_of(self.site)

    def solved(
        self, inputs: PlanInputs, states: Sequence[State], peak_kw: float, shifts: Shifts | None = None
    ) -> SolverResult:
        if lacking := self.lacking(inputs):
            return SolverResult("failed", cause=lacking)
        return solve(self.problem(inputs, states, peak_kw, shifts))

    def problem(
        self, inputs: PlanInputs, states: Sequence[State], peak_kw: float, shifts: Shifts | None = None
    ) -> Problem:
        """`peak_kw` is the month's highest import so far."""
        span = slice(inputs.count)
        demand, lower, upper, generation = np.nan_to_num(
            [inputs.demand, inputs.lower, inputs.upper, inputs.generation]
        )
        if shifts:
            shifted = demand[span] + shifts.given
            lower[span] = np.where(shifts.is_free, np.minimum(lower[span], shifted), shifted)
            upper[span] = np.where(shifts.is_free, np.maximum(upper[span], shifted), shifted)
        return Problem(
            horizon=Horizon(inputs.edges, inputs.count, inputs.outside),
            demand=demand,
            lower=lower,
            upper=upper,
            generation=generation,
            connection=self._connection(inputs, peak_kw),
            weights=self.weights,
            scales=self.scales or usual_scales(demand[span], generation[span], inputs.import_price[span]),
            devices=self.devices,
            states=tuple(states),
            shifted_kw=float(shifts.given.sum()) if shifts else 0.0,
            curtailable=inputs.curtailable,
            errors=inputs.errors,
        )

    @cached_property
    def weights(self) -> dict[str, float]:
        """The indicators' weights, normalised to sum to 1. Cost is left out if the site has no tariff."""
        given = {
            name: getattr(self.plan.weights, name)
            for name in INDICATORS
            if self.site.tariff or name != "cost"
        }
        return {name: weight / sum(given.values()) for name, weight in given.items()}

    def warnings(self, inputs: PlanInputs) -> tuple[str, ...]:
        site, plan, guessed = self.site, self.plan, inputs.guessed[: inputs.count]
        is_guess = guessed[inputs.edges[: inputs.count] < inputs.edges[0] + SOON_SECONDS].any()
        applicable = {
            NO_GENERATION: np.isnan(inputs.generation[: inputs.count]).any()
            and self._has("total_generation"),
            NO_TARIFF: site.tariff is None and plan.weights.cost and "weights" in plan.model_fields_set,
            GUESSED_PRICES: is_guess,
            GUESSED_END: guessed.any() and not is_guess,
        }
        return tuple(message for message, holds in applicable.items() if holds)

    def basis(self, inputs: PlanInputs) -> str:
        """Hashes of the issue, the settings, the prices and the devices' meters. Give the whole inputs."""
        prices = (each[: inputs.count] for each in (inputs.import_price, inputs.export_price, inputs.guessed))
        hashes = digest(inputs.issued_at)[:12], self.settings_digest[:12], digest(*prices)[:12]
        return " ".join([*hashes, self.meters_digest])

    @property
    def meters_digest(self) -> str:
        return digest(sorted(self.site.metering.device_meters))[:12]

    @cached_property
    def settings_digest(self) -> str:
        curtailable = [name for name, entry in self.site.series.items() if entry.curtailable]
        return digest(self.site.grid, self.site.tariff, self.plan, curtailable)

    def _has(self, total: str) -> bool:
        meters = self.site.metering.device_meters
        return any(
            each.kind in TOTALS[total] for name, each in self.site.series.items() if name not in meters
        )

    def lacking(self, inputs: PlanInputs) -> str | None:
        """The missing input that prevents a plan, as a sentence."""
        span = slice(inputs.count)
        if np.isnan(inputs.demand[span]).any() and self._has("total_demand"):
            return "total demand has no forecast for all of this time."
        if self.plan.needs_temperature and np.isnan(inputs.outside).any():
            return "the weather has no temperature for this time, which the heating needs."
        if np.isnan(inputs.import_price[span] + inputs.export_price[span]).any():
            prices = Prices(inputs.import_price[span], inputs.export_price[span])
            return prices.describe_gap(times_of(inputs.edges[span]), self.site.timezone)
        return None

    def _connection(self, inputs: PlanInputs, peak_kw: float) -> GridConnection:
        tariff, zone, span = self.site.tariff, self.site.timezone, slice(inputs.count)
        # Where the day after has no price, the span's mean will do.
        buy, sell = (np.nan_to_num(p, nan=p[span].mean()) for p in (inputs.import_price, inputs.export_price))
        if tariff is None:
            return GridConnection(buy, sell)
        most_in, most_out = (
            math.inf if each is None else each for each in (tariff.import_limit_kw, tariff.export_limit_kw)
        )
        if peak_charge := tariff.peak_charge:
            # The peak charge is paid once a month, so a plan bears only its span's share of the time left. If
            # each plan bore all of it, each would reject a daily gain that over the month outweighs the
            # charge.
            start = pd.Timestamp(inputs.edges[0], unit="s", tz="UTC")
            left = (Month.of(start, zone).end(zone) - start).total_seconds()
            peak_charge *= min((inputs.end - inputs.edges[0]) / left, 1)
        return GridConnection(
            buy, sell, most_in, most_out, peak_charge, peak_kw, inputs.import_margin, inputs.export_margin
        )
