"""How far the measured series are read, and how much of them is masked or missing.

core_readings ends with each series' last reading, so the time since then is added for those that are overdue.
"""

from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd

from energy_pipeline.quality.checks.site_clock import judged_at
from energy_pipeline.quality.memberships import is_expected, memberships_of
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

MEASURED = "(select series, kind from core_series where role = 'measured')"

HOURS = f"""
    with overdue as (
        select series, quantity, timezone($zone, starts_at) as first,
            timezone($zone, coalesce(ends_at, $at)) as last
        from core_failing_readings where name = 'freshness'
    ),
    by_month as (
        select *, unnest(generate_series(date_trunc('month', first), last, interval 1 month)) as month
        from overdue
    ),
    hours as (
        select series, quantity, month, intervals * $hours as hours, masked * $hours as masked,
            missing * $hours as missing, filled * $hours as filled
        from core_reading_months
        union all
        select series, quantity, month::date, floor(epoch(
            timezone($zone, least(last, month + interval 1 month)) - timezone($zone, greatest(first, month))
        ) / 3600) as hours, 0, hours, 0
        from by_month
    )
    from hours semi join {MEASURED} using (series)
"""
BY_SERIES = f"""
    select series, quantity, sum(columns('^(hours|masked|missing|filled)$')) as '\\0' from ({HOURS})
    group by series, quantity order by sum(masked + missing) desc, series, quantity
"""
# For a series with several quantities, each month shows the quantity with the most faults.
BY_MONTH = f"""
    from (select series, quantity, month, sum(masked + missing) as faulty from ({HOURS}) group by all)
    select series, month, max(faulty) as hours where series in $names group by all
"""
READ_UNTIL = f"""
    select series, max(last_measured_at) as last_at from core_reading_months
    semi join {MEASURED} using (series)
    group by series having max(last_measured_at) is not null order by 2, series
"""


def hours_by_series(db: Connection, site: Site) -> pd.DataFrame:
    """By series and quantity: its `hours`, and those `masked`, `missing` and `filled`. The worst first."""
    return db.execute(BY_SERIES, _values(db, site)).df()


def hours_by_month(db: Connection, site: Site, names: list[str]) -> pd.DataFrame:
    """The `hours` masked or missing, by series and month."""
    return db.execute(BY_MONTH, _values(db, site) | {"names": names}).df()


def read_until(db: Connection, site: Site) -> list[tuple[str, datetime]]:
    """Each series with its last measured interval, the furthest behind first. Not those of former members."""
    rows, memberships = db.execute(READ_UNTIL).fetchall(), memberships_of(site)
    if not rows:
        return []
    day = rows[-1][1].astimezone(ZoneInfo(site.timezone)).date()
    return [row for row in rows if is_expected(memberships, row[0], day)] or rows


def _values(db: Connection, site: Site) -> dict[str, object]:
    return {"zone": site.timezone, "hours": site.grid.hours, "at": judged_at(db)}
