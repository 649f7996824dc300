"""Files set aside, bad cells, logged warnings and fallbacks, for the operator to act on."""

from datetime import timedelta
from typing import Any

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, Parameters, records, scalar
from energy_pipeline.web.catalogue import in_display_order
from energy_pipeline.web.issues import latest_issues
from energy_pipeline.web.sections import MAX_ROWS, Section

# Each result is cut to MAX_ROWS, and `total` is its full count. Rows are interleaved by stage or file, so
# that one with a thousand faults does not hide the others.
QUERIES = {
    "set_aside": """
        select distinct path, set_aside as reason from raw_files where set_aside is not null order by path
    """,
    "bad_cells": """
        from raw_bad_cells order by row_number() over (partition by path order by line, column_name), path
    """,
    "logged": """
        select subject, message, min(stage) as stage from log_warnings
        where not exists (from raw_files where contains(message, set_aside))
        group by subject, message
        order by row_number() over (partition by min(stage) order by subject, message), stage
    """,
}
FALLBACKS = """
    select forecast, fallback, list(distinct series order by series) as names, max(issued_at) as last_at,
        count(distinct issued_at) as issues
    from out_forecasts
    join (select unnest($forecasts::varchar[]) as forecast, unnest($since::timestamptz[]) as since)
        using (forecast)
    where fallback is not null and series not in $repeats::varchar[]
        and issued_at > since and issued_at > list_min($since::timestamptz[])  -- a constant skips old rows
    group by forecast, fallback order by last_at desc, forecast, fallback
"""
RECENT = timedelta(days=7)


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not scalar(db, "select count(*) from raw_files"):
        return None
    found = {name: _capped(db, query) for name, query in QUERIES.items()}
    found["fallbacks"] = _fallbacks(db, site)
    no_issue_time = scalar(db, "select exists (from core_weather where known_at is null)")
    return {**found, "weather_without_issue_time": no_issue_time, "all_well": not any(found.values())}


def _fallbacks(db: Connection, site: Site) -> list[dict[str, Any]]:
    since = {issue.forecast: issue.issued_at - RECENT for issue in latest_issues(db, site)}
    names = [name for (name,) in db.execute("select series from core_series").fetchall()]
    repeats = list(set(names) - {entry.name for entry in in_display_order(db, names)})
    return _capped(
        db, FALLBACKS, {"forecasts": list(since), "since": list(since.values()), "repeats": repeats}
    )


def _capped(db: Connection, query: str, parameters: Parameters = None) -> list[dict[str, Any]]:
    return records(db, f"select *, count(*) over () as total from ({query}) limit {MAX_ROWS}", parameters)


SECTION = Section("Warnings", chapter="overview", order=20, build=build)
