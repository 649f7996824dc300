"""The headline figures."""

from datetime import timedelta
from typing import Any

from energy_pipeline.site.clock import midnight
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import scores
from energy_pipeline.web.catalogue import in_display_order
from energy_pipeline.web.coverage import hours_by_series, read_until
from energy_pipeline.web.issues import Issue, latest_issues
from energy_pipeline.web.sections import Section

STALE_AFTER = timedelta(days=4)  # readings that come a day or two late are usual


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    hours = hours_by_series(db, site)
    if hours.empty:
        return None
    read = read_until(db, site)
    issue = next(iter(latest_issues(db, site)), None)
    return {
        "series": hours.series.nunique(),
        "sound": 1 - (hours.masked + hours.missing).sum() / hours.hours.sum(),
        "read": read,
        "issue": issue,
        "old_readings": issue and read and issue.issued_at - read[-1][1] > STALE_AFTER,
        "totals": _totals(db, site, issue) if issue else [],
        "scores": _scores(db, issue.forecast) if issue else [],
    }


def _totals(db: Connection, site: Site, issue: Issue) -> list[Any]:
    """Expected energy over the horizon, which for `tomorrow` is cut to that day."""
    start = issue.issued_at
    if site.forecasts[issue.forecast].horizon == "tomorrow":
        start = midnight(issue.day(site.timezone, 1), site.timezone)
    rows = db.execute(
        """
        select
            series, sum(mean) * $hours as kwh, count(*) * $hours as hours, min(starts_at) as first_at,
            max(mean) as peak_kw, arg_max(starts_at, mean) as peak_at
        from out_forecasts
        where forecast = $forecast and issued_at = $issued and starts_at >= $start and series in $totals
        group by series order by series
        """,
        {
            "forecast": issue.forecast,
            "issued": issue.issued_at,
            "start": start,
            "totals": list(TOTALS),
            "hours": site.grid.hours,
        },
    ).df()
    return list(rows.itertuples())


def _scores(db: Connection, forecast: str) -> list[Any]:
    table = scores.pooled(db, "out_metrics", forecast, "series").dropna(subset="gain").set_index("series")
    entries = in_display_order(db, table.index)
    leading = {entry.colour: entry for entry in reversed(entries) if entry.role != "part"}
    return [(entry, table.loc[entry.name]) for entry in entries if entry in leading.values()][:2]


SECTION = Section("At a glance", chapter="overview", order=10, build=build)
