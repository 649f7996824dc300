"""What each closed month stands billed with: its settings, terms, prices and each meter's readings.

Corrections are explained by comparing the present with this, and readings that go are taken from it.
"""

import json
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import pyarrow as pa

from energy_pipeline.community.intervals import PRICES, months_closed_without_billing, price_lists
from energy_pipeline.hashing import digest
from energy_pipeline.site.clock import Month
from energy_pipeline.site.community import Term
from energy_pipeline.site.live import LiveSource
from energy_pipeline.site.live_values import LiveValue
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source, Time, Value
from energy_pipeline.site.tariff import TariffLine
from energy_pipeline.warehouse.changes import READINGS, month_digests, readings_filter
from energy_pipeline.warehouse.database import Connection, insert, scalar

# How good a billed value is. A closed month's value never gives way to a worse one.
QUALITY = "case basis when 'filled' then 0 when 'estimated' then 1 else 2 end"

# One row per member, meter and interval of a month: what would be billed now.
PRESENT_READINGS = """
    select member, series, starts_at, key, sign, kw, basis, is_export_register, allocated_kw
    from (
        select series, starts_at, kw, basis from stg_trusted_readings where {within}
        union all
        select series, starts_at, kw, 'filled' from core_estimates where month = '{month}'
    )
    join (from core_billed_meters where month = '{month}') using (series)
    left join (from core_allocations where month = '{month}') using (series, starts_at)
    where starts_at between first_at and last_at
"""
# Readings that were billed at another step, as the mean over each of today's intervals.
RESAMPLED = """
    with pieces as (
        select *, epoch(starts_at)::bigint as opens, opens + step_seconds as closes,
            unnest(range((opens - {origin}) // {step} * {step} + {origin}, closes, {step})) as slot
        from closed_readings join closed_months using (month)
        where month between date '{month}' - 31 and date '{month}' + 31
    )
    select series, to_timestamp(slot) as starts_at,
        weighted_avg(kw, least(closes, slot + {step}) - greatest(opens, slot)) as kw,
        weighted_avg(allocated_kw, least(closes, slot + {step}) - greatest(opens, slot)) as allocated_kw,
        arg_min(basis, {quality}) as basis
    from pieces group by series, slot
"""


def present_readings(site: Site, month: date) -> str:
    """SQL for what each member's meter would be billed with now."""
    return PRESENT_READINGS.format(month=month, within=readings_filter(month, site.timezone))


def billed_readings(db: Connection, site: Site, month: date) -> str:
    """SQL for the rows of closed_readings within the month, as the site's zone and step now cut it."""
    grid, source = site.grid, "from closed_readings"
    query = (
        "select count(*) from closed_months where abs(month - ?) <= 31 and (zone != ? or step_seconds != ?)"
    )
    if scalar(db, query, [month, site.timezone, grid.seconds]):
        source = RESAMPLED.format(month=month, origin=grid.origin, step=grid.seconds, quality=QUALITY)
    within = readings_filter(month, site.timezone)
    return f"select series, starts_at, kw, basis, allocated_kw from ({source}) where {within}"


def last_day_of(month: date) -> date:
    return (Month(month.year, month.month) + 1).first_day - timedelta(days=1)


def is_invoiced_month(db: Connection, site: Site, month: date) -> bool:
    return bool(site.billing) and month not in months_closed_without_billing(db)


def terms_in(db: Connection, site: Site, terms: Iterable[Term], month: date) -> list[dict[str, Any]]:
    """Rows of closed_terms, from site.yaml."""
    last, is_invoiced = last_day_of(month), is_invoiced_month(db, site, month)
    query = "select series, greatest(register_from, ?) from community_meters where register_from <= ?"
    registers = dict(db.execute(query, [month, last]).fetchall())
    return [
        {"month": month, "member": term.member, "series": name, "kind": site.require_series(name).kind}
        | {"key": term.key, "first_day": max(term.first_day, month), "last_day": min(term.last_day, last)}
        | {"buy": term.buy if is_invoiced else None, "sell": term.sell if is_invoiced else None}
        | {"register_from": registers.get(name)}
        for term in terms
        if term.first_day <= last and term.last_day >= month
        for name in term.series
    ]


def settings_in(db: Connection, site: Site, month: date) -> dict[str, Any]:
    """The settings that bear on a month and are in no table. These names are stored, and never change."""
    prices = price_lists(site, is_invoiced=is_invoiced_month(db, site, month))
    return {
        "prices": {name: _lines_in(lines, month) for name, lines in prices.items()},
        "values": [
            how | {"source": position}
            for position, source in enumerate(site.readings)
            for how in _how_each_is_read(source)
        ],
        "capacities": {name: entry.capacity_kw for name, entry in site.series.items()},
    }


def stored_settings(db: Connection, site: Site, month: date) -> dict[str, Any]:
    """As `settings_in` when the month was billed, with its zone and step."""
    query = "select zone, step_seconds, settings from closed_months where month = ?"
    [(zone, seconds, settings)] = db.execute(query, [month]).fetchall()
    return (json.loads(settings) if settings else settings_in(db, site, month)) | {
        "zone": zone,
        "step": seconds,
    }


def adopt_settings(db: Connection, site: Site) -> None:
    """An earlier release stored no settings with a month. Those of the first run since stand in for them."""
    for (month,) in db.execute("select month from closed_months where settings is null").fetchall():
        settings = json.dumps(settings_in(db, site, month))
        db.execute("update closed_months set settings = ? where month = ?", [settings, month])


def reading_inputs(db: Connection, site: Site, months: Iterable[date]) -> dict[date, str]:
    """By month, a hash of all that `present_readings` are made from."""
    tables = (READINGS, "community_kept_readings", "core_estimates", "core_billed_meters", "core_allocations")
    digests = [month_digests(db, table) for table in tables]
    return {
        month: digest([found[month].digest if month in found else None for found in digests], site.grid)
        for month in months
    }


def store_months(db: Connection, site: Site, terms: list[Term], months: list[date]) -> None:
    """Records that these months now stand billed as the present data and settings have them."""
    stored = dict(db.execute("select month, inputs from closed_months").fetchall())
    for table in ("closed_months", "closed_terms", "closed_prices"):
        db.execute(f"delete from {table} where month in ?", [months])
    rows = [row for month in months for row in terms_in(db, site, terms, month)]
    insert(db, "closed_terms", pa.Table.from_pylist(rows))
    query = f"select month, starts_at, sharing, {', '.join(PRICES)} from community_intervals where month in ?"
    db.execute(f"insert into closed_prices {query} order by starts_at", [months])
    for month, inputs in reading_inputs(db, site, months).items():
        row = [month, site.timezone, site.grid.seconds, json.dumps(settings_in(db, site, month)), inputs]
        db.execute("insert into closed_months values (?, ?, ?, ?, ?)", row)
        if stored.get(month) != inputs:
            db.execute(f"""
                delete from closed_readings where month = '{month}';
                insert into closed_readings
                select '{month}', series, starts_at, kw, basis, allocated_kw
                from ({present_readings(site, month)})
                order by series, starts_at
            """)


def _lines_in(lines: Iterable[TariffLine], month: date) -> list[list[Any]]:
    """Each line that reaches into the month, as its price, its spot factor and a hash of its times."""
    last = last_day_of(month)
    return [
        [
            line.price,
            line.spot,
            digest(line.hours, line.days, max(line.first_day, month), min(line.last_day, last)),
        ]
        for line in lines
        if line.first_day <= last and line.last_day >= month and month.month in line.months
    ]


def _how_each_is_read(source: Source | LiveSource) -> list[dict[str, Any]]:
    if isinstance(source, Source):
        return [_how_read(source, value) for value in source.values if value.quantity == "power"]
    # A live value is told as a file's whose column is its channel, so that the two can be compared.
    found = []
    for live in (value for value in source.values if value.quantity == "power"):
        keys = live.model_dump(include=set(LiveValue.model_fields))
        value, time = (
            Value.model_construct(column=(live.selector,), **keys),
            Time(step=getattr(live, "step", None)),
        )
        found.append(_how_read(Source.model_construct(files=(), values=(value,), time=time), value))
    return found


def _how_read(source: Source, value: Value) -> dict[str, Any]:
    """The keys that decide which energy a file gives for which interval."""
    time = source.time
    return {
        "series": value.name,
        "keys": {
            "column": list(value.column),
            "where": value.model_dump(mode="json", by_alias=True)["where"],
            "unit": value.unit,
            "scale": value.scale,
            "cumulative": value.cumulative,
            "marks": value.marks or time.marks,
            "time zone": time.zone,
            "time format": time.format,
            "time step": time.step_seconds,
            "ignore_offset": time.ignore_offset,
            "sheet": source.sheet,
            "decimal": source.decimal,
            "absent_rows": source.absent_rows,
        },
    }
