"""Which of the forecast's issues are planned."""

import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.forecasting.pipeline.completeness import has_all_issues
from energy_pipeline.plan.carried_state import STATE_MARGIN
from energy_pipeline.site.clock import Month, cron_times, latest_cron_time, next_cron_time
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.records import finished_with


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
    due = forecast_issues(db, scope.site, month)
    return has_all_issues(db, scope, month, forecast) and bool(
        due.isin(list(planned_issues(db, month))).all()
    )


def forecast_issues(db: Connection, site: Site, month: Month) -> pd.DatetimeIndex:
    """Those of the month that are to be planned and have their forecast."""
    assert site.plan
    query = "select distinct issued_at from out_forecasts where forecast = ? and month = ?"
    due = plan_issues(Scope(site, (month,)), site.plan)[month]
    return due[due.isin(db.execute(query, [site.plan.forecast, month.first_day]).df()["issued_at"])]


def planned_issues(db: Connection, month: Month) -> dict[pd.Timestamp, bool]:
    """For each issue of the month with a stored result, feasible or not, whether it was planned live."""
    rows = db.execute(
        "select issued_at, live from out_plan_summaries where month = ?", [month.first_day]
    ).df()
    return dict(zip(rows.issued_at, rows.live, strict=True))


def next_planned_issue(site: Site, start: pd.Timestamp) -> pd.Timestamp | None:
    """The first from that time on, if a plan's span could reach that far."""
    assert site.plan
    cron, time = site.forecasts[site.plan.forecast].issue, start - SECOND
    while (
        time := pd.Timestamp(next_cron_time(site.plan.issue or cron, site.timezone, time))
    ) < start + STATE_MARGIN:
        if len(cron_times(cron, site.timezone, time, time + SECOND)):
            return time
    return None
