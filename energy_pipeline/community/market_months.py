"""The market's simulation for each month that has forecasts, between the warehouse's tables."""

import logging
from datetime import date

import pandas as pd

from energy_pipeline.community.market import Energy, Period, simulate
from energy_pipeline.community.tables import Warnings, by_interval_and_member, community_of
from energy_pipeline.progress import Progress
from energy_pipeline.site.community import Market
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.records import digest, finish, replace_warnings

log = logging.getLogger(__name__)

STAGE = "market"

# One row per member's meter and interval that has prices: the last forecast issued by its start.
ORDERS = """
    select member, series, starts_at, i.month, arg_max(sign * mean, issued_at) as drawn_kw
    from out_forecasts
    join stg_member_meters using (series)
    join community_intervals as i using (starts_at)
    where forecast = $forecast and day between first_day and last_day and import_price is not null
    group by all
"""

# One row per month with orders: a hash of its forecasts, readings and prices.
INPUTS = f"""
    select month, list(hashed order by part)
    from (
        select month, 'orders', bit_xor(hash(member, series, starts_at, drawn_kw))
        from ({ORDERS}) group by all
        union all
        select month, 'readings', bit_xor(hash(member, starts_at, demand_kwh::float, generation_kwh::float))
        from out_sharing group by all
        union all
        select month, 'prices', bit_xor(hash(starts_at, import_price, export_price))
        from community_intervals group by all
    ) as hashes (month, part, hashed)
    group by month having count(*) = 3
"""

UNFORECAST = """
    select member, series from stg_member_meters where first_day <= last_day($month) and last_day >= $month
    except
    select member, series from orders
    order by all
"""


def update_market(warehouse: Warehouse, site: Site, market: Market) -> int:
    """Simulate the months whose inputs have changed, and return how many there were."""
    with warehouse.transaction() as db:
        hashes = db.execute(INPUTS, {"forecast": market.forecast}).fetchall()
        inputs = {month: digest(hashed, market, community_of(site).terms) for month, hashed in hashes}
        finished = db.execute(
            "select part::date, inputs from log_finished where stage = ?", [STAGE]
        ).fetchall()
        for month, _ in finished:
            if month not in inputs:
                _forget(db, month)
    due = sorted(month for month, _ in inputs.items() - set(finished))
    progress = Progress("Months of the market", len(due))
    for month in due:
        with warehouse.reading() as db:
            period, warnings = _read(db, site, market, month)
        costs, auctions = simulate(period, market)
        with warehouse.transaction() as db:
            _forget(db, month)
            insert(db, "out_market", costs.assign(month=month))
            insert(db, "out_market_prices", auctions.assign(month=month))
            replace_warnings(db, STAGE, str(month), warnings)
            finish(db, STAGE, str(month), inputs[month])
        for subject, message in warnings:
            log.warning("%s: %s", subject, message)
        progress.advance()
    return len(due)


def _forget(db: Connection, month: date) -> None:
    for table in ("out_market", "out_market_prices"):
        db.execute(f"delete from {table} where month = ?", [month])
    for table in ("log_finished", "log_warnings"):
        db.execute(f"delete from {table} where stage = ? and part = ?", [STAGE, str(month)])


def _read(db: Connection, site: Site, market: Market, month: date) -> tuple[Period, Warnings]:
    values = {"forecast": market.forecast, "month": month}
    db.execute(f"create or replace temp table orders as from ({ORDERS}) where month = $month", values)
    prices = db.execute("""
        select starts_at, import_price::double as import_price, export_price::double as export_price
        from community_intervals semi join orders using (starts_at) order by starts_at
    """).df()
    forecast = db.execute("""
        select member, starts_at, sum(greatest(drawn_kw, 0)) as drawn, sum(greatest(-drawn_kw, 0)) as fed
        from orders group by all
    """).df()
    measured = db.execute(
        "select member, starts_at, demand_kwh, generation_kwh from out_sharing where month = ?", [month]
    ).df()
    starts, members = pd.DatetimeIndex(prices["starts_at"]), sorted(measured["member"].unique())
    period = Period(
        members,
        starts,
        prices["import_price"].to_numpy(),
        prices["export_price"].to_numpy(),
        measured=Energy(*by_interval_and_member(measured, starts, members)),
        forecast=Energy(*(kw * site.grid.hours for kw in by_interval_and_member(forecast, starts, members))),
    )
    return period, [
        (member, f'"{name}" has no forecast for {month:%Y-%m}, so the market has no orders for it.')
        for member, name in db.execute(UNFORECAST, {"month": month}).fetchall()
    ]
