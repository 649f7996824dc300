"""The planning steps: a plan for each issue, and their replay against what was measured."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.hashing import digest
from energy_pipeline.plan import hindsight, measured, queries
from energy_pipeline.plan.carried_state import STATE_MARGIN, CarriedState
from energy_pipeline.plan.findings import record_missed_plan, update_plan_findings
from energy_pipeline.plan.inputs import PlanInputs, plan_inputs
from energy_pipeline.plan.issues import forecast_issues, plan_issues, planned_issues
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.planner import Planner, PlanResult
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Scales
from energy_pipeline.plan.solved_before import SolvedBefore
from energy_pipeline.plan.tables import PLAN_TABLES, plan_tables
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import Connection, Warehouse, insert, scalar
from energy_pipeline.warehouse.records import finish, finished_with

# Raise this when the same inputs would be planned differently, so that replayed months are redone.
PLANNER_VERSION = 3
SCALES = "plan scales"
FORECASTS_DIGEST = """
    select count(*) || ' ' || sum(hash(series, issued_at, starts_at, mean,
        quantiles)::hugeint) from out_forecasts
    where forecast = ? and month = ? and issued_at <= ? and series in ('total_demand', 'total_generation',
        'remaining_demand')
"""


def month_scales(db: Connection, meters: Meters, prices: PriceList, month: Month) -> Scales | None:
    """Those of the month's plans. Working them out takes a year of readings, so they are kept."""
    if (kept := finished_with(db, SCALES, str(month))) is None:
        return measured.scales(db, meters, prices, month)
    return Scales(*sizes) if (sizes := json.loads(kept)) else None


@dataclass(frozen=True)
class PlanStage:
    warehouse: Warehouse
    scope: Scope
    plan: PlanSettings
    prices: PriceList
    meters: Meters

    @classmethod
    def of(cls, warehouse: Warehouse, scope: Scope) -> Self:
        """For a site that has a plan."""
        site = scope.site
        assert site.plan
        with warehouse.reading() as db:
            return cls(warehouse, scope, site.plan, PriceList.of(db, site), Meters.of(db, site))

    def make_plans(self) -> Counter[str]:
        """Plans the scope's issues, and counts the new plans by status."""
        months = self._issues_by_month()
        statuses: Counter[str] = Counter()
        for month, issues in Progress("Months planned", len(months)).counting(months.items()):
            plans = self._plan_month(month, issues)
            statuses.update(planned.outcome.status for planned in plans)
        return statuses

    def evaluate_plans(self) -> None:
        """Replays each month, and the one before, whose last plans are measured in the next."""
        due: list[tuple[Month, str, hindsight.MonthReplay | None]] = []
        for month in sorted({month + back for month in self._issues_by_month() for back in (-1, 0)}):
            with self.warehouse.reading() as db:
                due += self._replay_if_due(db, month)
        replayed = hindsight.replay_each([replay for *_, replay in due if replay])
        for month, inputs, replay in Progress("Months replayed", len(due)).counting(due) if due else ():
            result = next(replayed) if replay else None
            with self.warehouse.transaction() as db:
                for name in hindsight.TABLES:
                    db.execute(f"delete from {name} where month = ?", [month.first_day])
                for name, rows in result.tables.items() if result else ():
                    insert(db, name, rows)
                finish(db, "hindsight", str(month), inputs)
            if result and self.plan.all_devices:
                result.solver.write(self.warehouse.path.parent, month)
        next(replayed, None)

    def _issues_by_month(self) -> dict[Month, pd.DatetimeIndex]:
        return {month: issues for month, issues in plan_issues(self.scope, self.plan).items() if len(issues)}

    def _plan_month(self, month: Month, issues: pd.DatetimeIndex) -> list[PlanResult]:
        site, is_whole, at = self.scope.site, self.scope.whole, self.scope.at
        with self.warehouse.reading() as db:
            kept = [i for i, live in planned_issues(db, month).items() if live]
            if (due := issues[~issues.isin(kept)]).empty:
                return []
            bounds = (
                self.scope.bounds(self.plan.forecast, month)
                if at is None
                else (due[0], max(at, due[0]) + SECOND)
            )
            forecasts = queries.forecasts(db, self.meters, site, due)
            planner = Planner(site, measured.scales(db, self.meters, self.prices, month))
            read = measured.measurements(db, self.meters, month)
            # A live plan follows on from last month's, but a replay starts each month afresh.
            first = min(due[0] - STATE_MARGIN if self.scope.live else due[0], month.start(site.timezone))
            earlier = queries.earlier_plans(db, site, first, bounds[0], due[-1])
            finished = finished_with(db, "plan", str(month))
        known = list(plan_inputs(self.prices, forecasts))
        if at is not None and not known:
            with self.warehouse.transaction() as db:
                record_missed_plan(db, due[0], site.timezone)
            return []
        given = *vars(read).values(), *vars(earlier).values(), *(a for each in known for a in _arrays(each))
        inputs = digest(PLANNER_VERSION, planner.settings_digest, planner.scales, *given) if is_whole else ""
        if is_whole and inputs == finished:
            return []
        state = CarriedState(planner, month, read, earlier)
        plans = [state.plan(each, each.span_start, each.issued_at) for each in known]
        tables = plan_tables(site, plans)
        with self.warehouse.transaction() as db:
            self._write(db, month, tables, bounds)
            update_plan_findings(db)
            finish(db, "plan", str(month), inputs)
            finish(db, SCALES, str(month), json.dumps(planner.scales and astuple(planner.scales)))
        return plans

    def _write(
        self, db: Connection, month: Month, tables: dict[str, pd.DataFrame], bounds: Sequence[pd.Timestamp]
    ) -> None:
        """Replace the replayed plans issued within `bounds`. Another run may have issued one live since."""
        live = [issue for issue, is_live in planned_issues(db, month).items() if is_live]
        for name in PLAN_TABLES:
            db.execute(f"delete from {name} where not live and issued_at between ? and ?", list(bounds))
            if len(rows := tables[name]):
                new = rows[~rows.issued_at.isin(live)]
                insert(db, name, new.assign(live=self.scope.live, month=month.first_day))

    def _replay_if_due(
        self, db: Connection, month: Month
    ) -> list[tuple[Month, str, hindsight.MonthReplay | None]]:
        """Its inputs end with the last whole day, so a month of live runs is replayed once a day."""
        site, finished = self.scope.site, finished_with(db, "hindsight", str(month))
        issues = forecast_issues(db, site, month)
        period = hindsight.Period.of(
            db, self.meters, month, issues[issues.isin(list(planned_issues(db, month)))]
        )
        if period is None or period.issues.empty:
            return [(month, "", None)] if finished else []
        planner = Planner(site, month_scales(db, self.meters, self.prices, month))
        prices = self.prices.final(pd.DatetimeIndex(period.readings.index))
        forecasts = scalar(db, FORECASTS_DIGEST, [self.plan.forecast, month.first_day, period.issues[-1]])
        inputs = digest(
            *(PLANNER_VERSION, planner.settings_digest, planner.scales, forecasts, period.issues.asi8),
            *(period.readings.reset_index(), prices.import_, prices.export),
        )
        if inputs == finished:
            return []
        replay = hindsight.MonthReplay.load(db, self.meters, planner, self.prices, period)
        solver = SolvedBefore.read(
            self.warehouse.path.parent, month, digest(PLANNER_VERSION, planner.settings_digest)
        )
        return [(month, inputs, replace(replay, solver=solver))]


def _arrays(inputs: PlanInputs) -> list[np.ndarray]:
    return [getattr(inputs, each.name) for each in fields(inputs) if each.type is np.ndarray]
