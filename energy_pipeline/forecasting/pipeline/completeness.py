"""Whether a month has all of its models and issues so far, however many runs made them."""

import pandas as pd

from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.forecasting.pipeline.forecast_step import STAGE
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.records import finished_with

ISSUED = "select distinct epoch(issued_at)::bigint from out_forecasts where forecast = ? and month = ?"
CLUSTERED = "select distinct split_part(stage, ' ', 3)::bigint from log_finished where stage ^@ ?"
TRAINED = "select distinct epoch(cutoff)::bigint from core_models where forecast = ?"


def has_all_issues(db: Connection, scope: Scope, month: Month, forecast: str) -> bool:
    """True if the month was replayed whole, or if no issue up to `scope.now` is missing."""
    if finished_with(db, STAGE, f"{forecast} {month}"):
        return True
    due = seconds(_due_issues(db, scope, month, forecast))
    return bool(len(due)) and set(due) <= _column(db, ISSUED, forecast, month.first_day)


def has_all_clusters(db: Connection, scope: Scope, month: Month, forecast: str) -> bool:
    return _has_cutoffs(db, scope, month, forecast, _column(db, CLUSTERED, f"clusters {forecast} "))


def has_all_models(db: Connection, scope: Scope, month: Month, forecast: str) -> bool:
    return _has_cutoffs(db, scope, month, forecast, _column(db, TRAINED, forecast))


def require_forecasts(db: Connection, scope: Scope, forecasts: list[str]) -> None:
    """For a step that reads whole months of out_forecasts, and would otherwise make a part of one."""
    for month in scope.months if scope.whole else ():
        for name in forecasts:
            if name in scope.forecasts and not has_all_issues(db, scope, month, name):
                raise MissingUpstreamError("out_forecasts", f"{month} lacks issues of the {name} forecast.")


def _has_cutoffs(db: Connection, scope: Scope, month: Month, forecast: str, stored: set[int]) -> bool:
    issues = seconds(_due_issues(db, scope, month, forecast))
    cutoffs = scope.site.forecasts[forecast].cutoff_of(issues, month, scope.site.timezone)
    return bool(len(cutoffs)) and set(cutoffs) <= stored


def _due_issues(db: Connection, scope: Scope, month: Month, forecast: str) -> pd.DatetimeIndex:
    """From when the site's first reading was known until now."""
    issues = Scope(scope.site, (month,), now=scope.now).issues(forecast)[month]
    first = scalar(db, "select min(first_at) from core_versions")
    return issues[issues >= first + scope.site.step] if first else issues[:0]


def _column(db: Connection, query: str, *parameters: object) -> set[int]:
    return {value for (value,) in db.execute(query, parameters).fetchall()}
