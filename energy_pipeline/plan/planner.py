"""Solves a month's plans in order of issue, each from the state that the earlier ones left."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from energy_pipeline.plan.carried_state import CarriedState, Measurements
from energy_pipeline.plan.inputs import PlanInputs
from energy_pipeline.plan.problem import INDICATORS, GridConnection, Problem, Scales
from energy_pipeline.plan.scales import usual_scales
from energy_pipeline.plan.solving import SolverResult, solve
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.settings import Site


@dataclass(frozen=True)
class PlanResult:
    inputs: PlanInputs
    outcome: SolverResult
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Planner:
    site: Site
    plan: PlanSettings
    month: Month
    scales: Scales | None  # None if there was under a day of history when the month began

    def plan_each(
        self, inputs_by_issue: Sequence[PlanInputs], measured: Measurements, earlier_plans: pd.DataFrame
    ) -> Iterator[PlanResult]:
        """Solve a plan for each of `inputs_by_issue`, which must be in order of issue.

        `earlier_plans` holds the rows of out_plans that are kept. They contribute to the carried state.
        """
        state = CarriedState(self.site, self.month, measured)
        waiting = deque(earlier_plans.groupby("issued_at"))
        for inputs in inputs_by_issue:
            while waiting and waiting[0][0] < inputs.issued_at:
                issue, rows = waiting.popleft()
                state.record(issue, rows.starts_at.iloc[0], rows.battery_kw, rows.stored_kwh, rows.grid_kw)
            planned = self._plan(inputs, state)
            if schedule := planned.outcome.schedule:
                state.record(
                    inputs.issued_at, inputs.starts[0], schedule.battery, schedule.stored, schedule.grid
                )
            yield planned

    def problem(self, inputs: PlanInputs, start_kwh: float, peak_kw: float) -> Problem:
        """The optimisation problem, given the starting charge and the month's peak import so far."""
        return Problem(
            hours=self.site.grid.hours,
            demand=inputs.demand,
            lower=inputs.lower,
            upper=inputs.upper,
            generation=inputs.generation,
            connection=self._connection(inputs, peak_kw),
            weights=self._weights(),
            scales=self.scales or usual_scales(inputs.demand, inputs.generation, inputs.prices.import_),
            battery=self.plan.battery,
            start_kwh=start_kwh,
        )

    def _plan(self, inputs: PlanInputs, state: CarriedState) -> PlanResult:
        if inputs.lacking:
            return PlanResult(inputs, SolverResult("failed", cause=inputs.lacking), inputs.warnings)
        battery, tariff, warnings = self.plan.battery, self.site.tariff, inputs.warnings
        start_kwh, is_measured = state.charge_kwh(battery, inputs) if battery else (0.0, False)
        if battery and battery.series and not is_measured:
            warnings += (
                f'"{battery.series}" has no recent reading of the quantity charge, in %, '
                "so plans start from the charge that the last one left.",
            )
        peak_kw = state.peak_kw(inputs) if tariff and tariff.peak_charge else 0.0
        return PlanResult(inputs, solve(self.problem(inputs, start_kwh, peak_kw)), warnings)

    def _weights(self) -> dict[str, float]:
        """The indicators' weights, normalised to sum to 1. Cost is left out if the site has no tariff."""
        given = {
            name: getattr(self.plan.weights, name)
            for name in INDICATORS
            if self.site.tariff or name != "cost"
        }
        return {name: weight / sum(given.values()) for name, weight in given.items()}

    def _connection(self, inputs: PlanInputs, peak_kw: float) -> GridConnection:
        tariff, prices, zone = self.site.tariff, inputs.prices, self.site.timezone
        if tariff is None:
            return GridConnection(prices.import_, prices.export)
        import_limit, export_limit = (
            math.inf if limit is None else limit for limit in (tariff.import_limit_kw, tariff.export_limit_kw)
        )
        # The peak charge is paid once a month, so a plan bears only its span's share of the time left. If
        # each plan bore all of it, each would reject a daily gain that over the month outweighs the charge.
        left = Month.of(inputs.starts[0], zone).end(zone) - inputs.starts[0]
        peak_charge = tariff.peak_charge * min(len(inputs.starts) * self.site.step / left, 1)
        return GridConnection(prices.import_, prices.export, import_limit, export_limit, peak_charge, peak_kw)
