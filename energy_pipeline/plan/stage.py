"""The planning steps: which issues are planned, and evaluating the plans against what was measured."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.forecasting.pipeline.completeness import has_all_issues
from energy_pipeline.hashing import digest
from energy_pipeline.plan import queries
from energy_pipeline.plan.carried_state import STATE_MARGIN
from energy_pipeline.plan.findings import record_missed_plan, update_plan_findings
from energy_pipeline.plan.hindsight import hindsight, replays
from energy_pipeline.plan.inputs import PlanInputs, plan_inputs
from energy_pipeline.plan.planner import Planner, PlanResult
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.tables import PLAN_TABLES, plan_tables
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import Month, cron_times, latest_cron_time
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.records import finish, finished_with

# Raise this when the same inputs would be planned differently, so that replayed months are redone.
PLANNER_VERSION = 2


def plan_issues(scope: Scope, plan: PlanSettings) -> dict[Month, pd.DatetimeIndex]:
    """The forecast's issues that the plan's own `issue` picks. With `scope.at`, the latest of them."""
    zone, issues = scope.site.timezone, scope.issues(plan.forecast)
    if plan.issue is None or not issues:
        return issues
    if scope.at is None:
        return {
            m: i[i.isin(cron_times(plan.issue, zone, m.start(zone), m.end(zone)))] for m, i in issues.items()
        }
    first, end = latest_cron_time(plan.issue, zone, scope.at) - STATE_MARGIN, scope.at + SECOND
    own = cron_times(plan.issue, zone, first, end)
    picked = own[own.isin(cron_times(scope.site.forecasts[plan.forecast].issue, zone, first, end))][-1:]
    return {Month.of(issue, zone): picked for issue in picked}


def has_all_plans(db: Connection, scope: Scope, month: Month, forecast: str) -> bool:
    """Whether every issue of this forecast that is to be planned in the month so far has been."""
    plan = scope.site.plan
    if not plan or forecast != plan.forecast or finished_with(db, "plan", str(month)):
        return True
    issued = "select distinct issued_at from out_forecasts where forecast = ? and month = ?"
    due = plan_issues(Scope(scope.site, (month,), now=scope.now), plan)[month]
    due = due[due.isin(db.execute(issued, [forecast, month.first_day]).df()["issued_at"])]
    return has_all_issues(db, scope, month, forecast) and bool(
        due.isin(list(queries.planned_issues(db, month))).all()
    )


@dataclass(frozen=True)
class PlanStage:
    warehouse: Warehouse
    scope: Scope
    plan: PlanSettings
    prices: PriceList
    _planners: dict[Month, Planner] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, warehouse: Warehouse, scope: Scope) -> Self:
        """For a site that has a plan."""
        assert scope.site.plan
        with warehouse.reading() as db:
            return cls(warehouse, scope, scope.site.plan, PriceList.of(db, scope.site))

    def make_plans(self) -> Counter[str]:
        """Plans the scope's issues, and counts the new plans by status."""
        months = self._issues_by_month()
        statuses: Counter[str] = Counter()
        for month, issues in Progress("Months planned", len(months)).counting(months.items()):
            plans = self._plan_month(month, issues)
            statuses.update(planned.outcome.status for planned in plans)
        return statuses

    def evaluate_plans(self) -> None:
        """Fills out_plan_hindsight, also for the month before, whose last plans are measured in the next."""
        for month in sorted({month + back for month in self._issues_by_month() for back in (-1, 0)}):
            self._evaluate_month(month)

    def _issues_by_month(self) -> dict[Month, pd.DatetimeIndex]:
        return {month: issues for month, issues in plan_issues(self.scope, self.plan).items() if len(issues)}

    def _planner(self, db: Connection, month: Month) -> Planner:
        if month not in self._planners:
            scales = queries.scales(db, self.prices, month)
            self._planners[month] = Planner(self.scope.site, self.plan, month, scales)
        return self._planners[month]

    def _plan_month(self, month: Month, issues: pd.DatetimeIndex) -> list[PlanResult]:
        site, is_whole, is_single = self.scope.site, self.scope.whole, self.scope.at is not None
        with self.warehouse.reading() as db:
            kept = [i for i, live in queries.planned_issues(db, month).items() if live]
            if (due := issues[~issues.isin(kept)]).empty:
                return []
            forecasts = queries.forecasts(db, self.plan, due)
            planner = self._planner(db, month)
            measured = queries.measurements(db, site, self.plan, month)
            # A live plan follows on from last month's, but a replay starts each month afresh.
            first = due[0] - STATE_MARGIN if self.scope.live else month.start(site.timezone)
            earlier = queries.stored_plans(db, min(first, month.start(site.timezone)), due[-1])
            finished = finished_with(db, "plan", str(month))
        bounds = (due[0], due[0]) if is_single else self.scope.bounds(self.plan.forecast, month)
        earlier = earlier[earlier.live | (earlier.issued_at < bounds[0])]
        known = list(plan_inputs(site, self.plan, forecasts, self.prices))
        if is_single and not known:
            with self.warehouse.transaction() as db:
                record_missed_plan(db, due[0], site.timezone)
            return []
        inputs = self._digest(known, planner.scales, measured.charge, measured.power, earlier)
        if is_whole and inputs == finished:
            return []
        plans = list(planner.plan_each(known, measured, earlier))
        tables = plan_tables(site, plans)
        with self.warehouse.transaction() as db:
            self._write(db, month, tables, bounds)
            update_plan_findings(db, plans)
            finish(db, "plan", str(month), inputs if is_whole else "")
        return plans

    def _write(
        self, db: Connection, month: Month, tables: dict[str, pd.DataFrame], bounds: Sequence[pd.Timestamp]
    ) -> None:
        """Replace the replayed plans issued within `bounds`. Another run may have issued one live since."""
        live = [issue for issue, is_live in queries.planned_issues(db, month).items() if is_live]
        for name in PLAN_TABLES:
            db.execute(f"delete from {name} where not live and issued_at between ? and ?", list(bounds))
            if len(rows := tables[name]):
                new = rows[~rows.issued_at.isin(live)]
                insert(db, name, new.assign(live=self.scope.live, month=month.first_day))

    def _evaluate_month(self, month: Month) -> None:
        site = self.scope.site
        start, end = month.start(site.timezone), month.end(site.timezone)
        with self.warehouse.reading() as db:
            plans, finished = queries.stored_plans(db, start, end), finished_with(db, "hindsight", str(month))
            if plans.empty and finished is None:
                return
            actuals = queries.actuals(db, site, start, end + STATE_MARGIN)
        spans = list(replays(plans, actuals, self.prices))
        known = [each for each, _ in spans]
        # The hash takes the plans in place of their scales, which need a year of readings to compute.
        inputs = self._digest(known, plans[plans.issued_at.isin([each.issued_at for each in known])])
        if inputs == finished:
            return
        with self.warehouse.reading() as db:
            planner = self._planner(db, month)
        rows = hindsight(planner, spans)
        with self.warehouse.transaction() as db:
            db.execute("delete from out_plan_hindsight where month = ?", [month.first_day])
            insert(db, "out_plan_hindsight", rows.assign(month=month.first_day))
            finish(db, "hindsight", str(month), inputs)

    def _digest(self, known: Iterable[PlanInputs], *others: object) -> str:
        parts = ((o.issued_at.value, o.starts[0].value, o.lacking, o.warnings, _arrays(o)) for o in known)
        settings = PLANNER_VERSION, self.scope.site.grid, self.scope.site.tariff, self.plan
        return digest(settings, *(item for part in parts for item in part), *others)


def _arrays(each: PlanInputs) -> np.ndarray:
    prices = each.prices
    return np.array([each.demand, each.lower, each.upper, each.generation, prices.import_, prices.export])
