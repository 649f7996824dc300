"""Runs the market simulation on each month that has forecasts, and stores the results."""

from datetime import date

import pandas as pd

from energy_pipeline.community.market import Energy, MarketPeriod, simulate
from energy_pipeline.community.tables import by_interval_and_member
from energy_pipeline.hashing import digest
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.community import Market
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import month_digests, readings_filter
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish

STAGE = "market"

# One row per member's meter and interval that has prices: the last forecast issued by its start.
ORDERS = """
    create or replace temp table orders as
    select member, series, starts_at, arg_max(sign * mean, issued_at) as drawn_kw
    from (from out_forecasts where forecast = $forecast and {month})
    join (from community_intervals where month = $month and import_price is not null) using (starts_at)
    join stg_member_meters using (series)
    where day between first_day and last_day
    group by all
"""

INTERVALS = """
    select
        starts_at,
        import_price::double as import_price,
        export_price::double as export_price,
        coalesce(shared_kwh, 0) * (import_price - export_price)::double as saved_by_sharing
    from community_intervals
    semi join orders using (starts_at)
    left join (
        select starts_at, exact_sum(received_kwh) as shared_kwh from out_sharing where month = ? group by all
    ) using (starts_at)
    order by starts_at
"""

# One row per month: a hash of the assignment of meters to members.
METERS = """
    select month, sum(hash(hash(
        member, series, sign, greatest(first_day, month), least(last_day, last_day(month))
    )))
    from stg_member_meters, unnest(?::date[]) as months (month)
    where first_day <= last_day(month) and last_day >= month
    group by month
"""

METERS_WITHOUT_FORECAST = """
    select member, series from stg_member_meters where first_day <= last_day($month) and last_day >= $month
    except
    select member, series from orders
    order by all
"""


def update_market(warehouse: Warehouse, site: Site, market: Market) -> int:
    """Simulate the months whose inputs have changed, and return how many there were."""
    with warehouse.lock(STAGE):
        with warehouse.transaction() as db:
            inputs = _inputs(db, site, market)
            query = "select part::date, inputs from log_finished where stage = ?"
            finished = db.execute(query, [STAGE]).fetchall()
            for month, _ in finished:
                if month not in inputs:
                    _delete_month(db, month)
        due = sorted(month for month, _ in inputs.items() - set(finished))
        for month in Progress("Months of the market", len(due)).counting(due):
            _simulate_month(warehouse, site, market, month, inputs[month])
    return len(due)


def _inputs(db: Connection, site: Site, market: Market) -> dict[date, str]:
    """A hash of the simulation's inputs, for each month that has both sharing rows and forecasts."""
    forecasts, intervals = month_digests(db, "out_forecasts"), month_digests(db, "community_intervals")
    meters, inputs = dict(db.execute(METERS, [list(intervals)]).fetchall()), {}
    for month, shares in month_digests(db, "out_sharing").items():
        start = midnight(month, site.timezone)
        issues = [s.digest for m, s in forecasts.items() if m <= month and s.last_at and s.last_at >= start]
        if issues and month in intervals:
            inputs[month] = digest(issues, shares.digest, intervals[month].digest, meters.get(month), market)
    return inputs


def _simulate_month(warehouse: Warehouse, site: Site, market: Market, month: date, inputs: str) -> None:
    with warehouse.reading() as db:
        orders = ORDERS.format(month=readings_filter(month, site.timezone))
        db.execute(orders, {"forecast": market.forecast, "month": month})
        intervals = db.execute(INTERVALS, [month]).df()
        period = _period(db, site, month, intervals)
        without_forecast = db.execute(METERS_WITHOUT_FORECAST, {"month": month}).fetchall() if period else []
    tables = {}
    if period:
        costs, auctions = simulate(period, market)
        auctions["saved_by_sharing"] = intervals["saved_by_sharing"]
        tables = {"out_market": costs, "out_market_prices": auctions}
    findings = [
        Finding(
            "meter_not_in_market",
            name,
            f'The meter "{name}" of {member} has no forecast for {month:%Y-%m}.',
            "The simulated market has no orders for it. No bill depends on that.",
            severity="notice",
            since=midnight(month, site.timezone),
        )
        for member, name in without_forecast
    ]
    with warehouse.transaction() as db:
        _delete_month(db, month)
        for table, rows in tables.items():
            insert(db, table, rows.assign(month=month))
        replace_findings(db, STAGE, findings, str(month))
        finish(db, STAGE, str(month), inputs)


def _delete_month(db: Connection, month: date) -> None:
    for table in ("out_market", "out_market_prices"):
        db.execute(f"delete from {table} where month = ?", [month])
    for table in ("log_finished", "log_findings"):
        db.execute(f"delete from {table} where stage = ? and part = ?", [STAGE, str(month)])


def _period(db: Connection, site: Site, month: date, intervals: pd.DataFrame) -> MarketPeriod | None:
    """Build the simulation's inputs from the temp table `orders`. None without orders or without members."""
    if intervals.empty:
        return None
    forecast = db.execute("""
        select member, starts_at,
            exact_sum(greatest(drawn_kw, 0)) as drawn, exact_sum(greatest(-drawn_kw, 0)) as fed
        from orders group by member, starts_at
    """).df()
    measured = db.execute(
        "select member, starts_at, demand_kwh, generation_kwh from out_sharing where month = ?", [month]
    ).df()
    if measured.empty:
        return None
    starts, members = pd.DatetimeIndex(intervals["starts_at"]), sorted(measured["member"].unique())
    return MarketPeriod(
        members,
        starts,
        intervals["import_price"].to_numpy(),
        intervals["export_price"].to_numpy(),
        measured=Energy(*by_interval_and_member(measured, starts, members)),
        forecast=Energy(*(kw * site.grid.hours for kw in by_interval_and_member(forecast, starts, members))),
    )
