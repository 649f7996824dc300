"""What the operator should know, or mend."""

from typing import Any

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web.queries import records
from energy_pipeline.web.sections import MOST_ROWS, Section

# Each is cut to MOST_ROWS, and `total` says how many there were. Stages and files take turns,
# so that one with a thousand faults does not push out another's only one.
QUERIES = {
    "set_aside": """
        select distinct path, set_aside as reason from raw_files where set_aside is not null order by path
    """,
    "fallbacks": """
        select forecast, fallback, list(distinct series order by series) as names, max(issued_at) as last_at,
            count(distinct issued_at) as issues
        from out_forecasts
        join (select forecast, max(issued_at) as latest from out_forecasts group by forecast) using (forecast)
        where fallback is not null and issued_at > latest - interval 7 days
        group by forecast, fallback order by last_at desc, forecast, fallback
    """,
    "bad_cells": """
        from raw_bad_cells order by row_number() over (partition by path order by line, column_name), path
    """,
}
LOGGED = """
    select subject, message, min(stage) as stage from log_warnings
    where not exists (from raw_files where contains(message, set_aside))
        and stage not in ?::varchar[]
    group by subject, message
    order by row_number() over (partition by min(stage) order by subject, message), stage
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not scalar(db, "select count(*) from raw_files"):
        return None
    # A stage whose section has left site.yaml no longer runs, so it cannot take its warnings back.
    dropped = [stage for stage in ("plan", "community", "market") if getattr(site, stage) is None]
    found = {name: _capped(db, query) for name, query in QUERIES.items()}
    found["logged"] = _capped(db, LOGGED, dropped)
    timeless = scalar(db, "select exists (from core_weather where known_at is null)")
    return {**found, "timeless_weather": timeless, "all_well": not any(found.values())}


def _capped(db: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    return records(db, f"select *, count(*) over () as total from ({query}) limit {MOST_ROWS}", parameters)


SECTION = Section("Warnings", chapter="overview", order=20, build=build)
