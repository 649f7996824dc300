"""Keeps the billed value of each interval whose reading has since gone, or become an estimate."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from energy_pipeline.community import books
from energy_pipeline.community.allocation import provisional_intervals
from energy_pipeline.community.edits import CLOCK_KEYS, source_edits
from energy_pipeline.community.wording import listed, months_text
from energy_pipeline.hashing import digest
from energy_pipeline.quality.masks.reasons import IMPOSSIBLE
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import (
    READINGS,
    delete_month,
    mark_content,
    month_digests,
    readings_filter,
)
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish, finished_parts, forget_parts

STAGE, TABLE = "kept readings", "community_kept_readings"
ALLOCATIONS = "community_kept_allocations"
CLOCK_SHIFT = timedelta(hours=1)  # what a month may lose in all when its readings only move

# By closed month, the meters of which no reading is left from its first day or before.
BEGIN_LATER = """
    select month, list(distinct (series, first_at)::varchar order by (series, first_at)::varchar)
    from closed_terms left join first_readings using (series)
    where coalesce(first_at::date >= month - 1, true)
    group by month
"""
KEEP = """
    insert into community_kept_readings
    with delivered as (
        select series, starts_at,
            case
                when corrected_value is not null then 2
                when value is null or mask_reason in $unbilled then 0
                else if(estimated, 1, 2)
            end as quality
        from core_readings where quantity = 'power' and {within}
    ),

    compared as (
        select series, starts_at, kw, basis, {quality} as was, coalesce(quality, 0) as now
        from ({billed}) left join delivered using (series, starts_at)
    ),

    -- After an edit of the clock, readings that seem to be gone may just stand at other times.
    moved as (
        select series from compared
        join (select series, sum(quality) as found from delivered group by series) using (series)
        where $zone_changed or series in $retimed::varchar[]
        group by series, found
        having sum(was) - found <= 2 * $shift
    ),

    gone as (
        from compared anti join moved using (series) where now < was or now = 0
    )

    -- An estimate of our own stays only if readings that it was made from have gone.
    select series, $month, starts_at, kw, basis
    from gone left join first_readings using (series)
    where was > 0 or series in (select series from gone where was > 0) or coalesce(starts_at < first_at, true)
    order by series, starts_at
"""
# The allocation stays as billed if it has gone, or is provisional again.
KEEP_ALLOCATIONS = """
    insert into community_kept_allocations
    select series, $month, starts_at, allocated_kw from ({billed})
    anti join (
        from core_readings anti join ({provisional}) using (series, starts_at)
        where quantity = 'allocated' and {within} and coalesce(corrected_value, value) is not null
            and mask_reason is distinct from 'excluded'
    ) using (series, starts_at)
    where allocated_kw is not null
    order by series, starts_at
"""
KEPT = """
    select series, min(starts_at), max(starts_at), list(distinct month), bool_or(basis = 'corrected')
    from (from community_kept_readings union all select *, 'measured' from community_kept_allocations)
    where basis != 'filled' and series in (select unnest(series) from community_terms)
    group by all order by series
"""


def update_kept_readings(db: Connection, site: Site) -> None:
    """Compares the closed months whose readings have changed. It reads the temp table `first_readings`."""
    closed = dict(db.execute("select month, inputs from closed_months order by month").fetchall())
    readings, done = month_digests(db, READINGS), finished_parts(db, STAGE)
    later = dict(db.execute(BEGIN_LATER).fetchall())
    for month in done.keys() - map(str, closed):
        for table in (TABLE, ALLOCATIONS):
            delete_month(db, table, date.fromisoformat(month))
        forget_parts(db, STAGE, [month])
    for month, billed in closed.items():
        present = readings[month].digest if month in readings else None
        if done.get(str(month)) != (inputs := digest(billed, present, later.get(month), site.grid)):
            _keep(db, site, month)
            finish(db, STAGE, str(month), inputs)
    replace_findings(db, STAGE, _findings(db, site))


def _keep(db: Connection, site: Site, month: date) -> None:
    before = books.stored_settings(db, site, month)
    retimed = [edit.series for edit in source_edits(db, site, month, before) if edit.setting in CLOCK_KEYS]
    billed, within = books.billed_readings(db, site, month), readings_filter(month, site.timezone)
    values = {"month": month, "unbilled": sorted(IMPOSSIBLE), "shift": CLOCK_SHIFT // site.step}
    values |= {"zone_changed": before["zone"] != site.timezone, "retimed": retimed}
    delete_month(db, TABLE, month)
    if scalar(db, KEEP.format(billed=billed, within=within, quality=books.QUALITY), values):
        mark_content(db, TABLE, month)
    delete_month(db, ALLOCATIONS, month)
    query = KEEP_ALLOCATIONS.format(
        billed=billed, within=within, provisional=provisional_intervals(site, month)
    )
    if scalar(db, query, {"month": month}):
        mark_content(db, ALLOCATIONS, month)


def _findings(db: Connection, site: Site) -> list[Finding]:
    if not (rows := db.execute(KEPT).fetchall()):
        return []
    zone, months = ZoneInfo(site.timezone), [month for row in rows for month in row[3]]
    spans = [
        f'"{name}" between {first.astimezone(zone):%Y-%m-%d} and {last.astimezone(zone):%Y-%m-%d}'
        for name, first, last, *_ in rows
    ]
    withdrawn = " So does a withdrawn correction that has no reading behind it." * any(row[4] for row in rows)
    return [
        Finding(
            "billed_readings_kept",
            rows[0][0] if len(rows) == 1 else f"{len(rows):,} meters",
            f"Readings that were billed for {months_text(months)} have since been removed, masked or "
            f"replaced by estimates: {listed(spans)}.",
            f"Each stays as it was billed.{withdrawn}",
            "If they were wrong, give the right kwh in a corrections file.",
            "notice",
        )
    ]
