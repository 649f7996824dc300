"""Finding the issues and plans that were missed between live ones."""

from dataclasses import dataclass
from datetime import UTC, datetime

import dagster as dg
import pandas as pd

from energy_pipeline.defs.instance import under_way
from energy_pipeline.defs.runs import CATCH_UP_TAG, FORECAST_TAG, span_of, span_tags
from energy_pipeline.durations import SECOND
from energy_pipeline.project import RESTORED, Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.records import finish, finished_with

STAGE = "caught up"  # by forecast: the time before which no issue is looked for again
MAX_TRIES = 3
EPOCH = pd.Timestamp(0, tz="UTC")

# The gap between a backfill and the first live issue is filled only if it is under 14 days.
BEGINNING = """
    select coalesce(max(issued_at), $live) from out_forecasts
    where forecast = $forecast and issued_at < $live and issued_at > $live - interval 14 days
"""
LIVE = (
    "select min(issued_at), max(issued_at) from out_forecasts where forecast = ? and issued_at >= ? and live"
)
ISSUED = "select distinct issued_at from out_forecasts where forecast = ? and issued_at >= ?"
PLANNED = "select issued_at from out_plan_summaries where issued_at >= ?"


@dataclass(frozen=True)
class Gap:
    """A forecast's issues that lack their rows or their plan. One run replays from the first to the last."""

    forecast: str
    issues: pd.DatetimeIndex

    @property
    def tags(self) -> dict[str, str]:
        span = span_tags(self.issues[0], self.issues[-1])
        return {FORECAST_TAG: self.forecast, CATCH_UP_TAG: self.forecast} | span

    def months(self, zone: str) -> tuple[Month, Month]:
        return Month.of(self.issues[0], zone), Month.of(self.issues[-1], zone)


def gaps(project: Project, instance: dg.DagsterInstance) -> list[Gap]:
    """The gaps to replay now. Issues that a replay left out, or failed at three times, are given up."""
    idle = [name for name in project.site.forecasts if not under_way(instance, {CATCH_UP_TAG: name})]
    tried = {name: _tried_through(project, instance, name) for name in idle}
    found = []
    with project.warehouse.transaction() as db:
        for forecast in idle:
            if looked_at := _between_live_issues(db, forecast):
                missed = _missed(db, project.site, forecast, *looked_at)
                due = missed[missed > tried[forecast]]
                finish(db, STAGE, forecast, min(due, default=looked_at[1]).isoformat())
                found += [Gap(forecast, due)] if len(due) else []
    return found


def _between_live_issues(db: Connection, forecast: str) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """From where the last search ended to the newest live issue, if there is one."""
    recorded = finished_with(db, STAGE, forecast)
    [(oldest, newest)] = db.execute(LIVE, [forecast, pd.Timestamp(recorded or EPOCH)]).fetchall()
    if newest is None:
        return None
    since = recorded or scalar(db, BEGINNING, {"forecast": forecast, "live": oldest})
    return pd.Timestamp(since), pd.Timestamp(newest)


def _missed(
    db: Connection, site: Site, forecast: str, since: pd.Timestamp, end: pd.Timestamp
) -> pd.DatetimeIndex:
    from energy_pipeline.plan.issues import plan_issues

    months = Month.of(since, site.timezone).through(Month.of(end, site.timezone))
    scope = Scope(site, tuple(months), only=forecast, span=(since, end - SECOND))
    missing = _lacking(scope.issues(forecast), db.execute(ISSUED, [forecast, since]).df())
    if site.plan:
        missing |= _lacking(plan_issues(scope, site.plan), db.execute(PLANNED, [since]).df())
    return pd.DatetimeIndex(sorted(missing), tz="UTC")


def _lacking(due: dict[Month, pd.DatetimeIndex], stored: pd.DataFrame) -> set[pd.Timestamp]:
    return {issue for issues in due.values() for issue in issues} - set(stored["issued_at"])


def _tried_through(project: Project, instance: dg.DagsterInstance, forecast: str) -> pd.Timestamp:
    """The last issue that a successful run has covered, or each of the last three runs."""
    mark = project.home / RESTORED  # what earlier runs made may have gone with the old warehouse
    since = datetime.fromtimestamp(mark.stat().st_mtime, UTC) if mark.exists() else None
    runs = instance.get_runs(
        dg.RunsFilter(tags={CATCH_UP_TAG: forecast}, updated_after=since), limit=MAX_TRIES
    )
    ends = [span_of(run.tags)[1] for run in runs]
    succeeded = [end for end, run in zip(ends, runs, strict=True) if run.is_success]
    return max([min(ends) if len(runs) == MAX_TRIES else EPOCH, *succeeded])
