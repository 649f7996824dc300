"""Runs the market simulation on each month that has forecasts, and stores the results."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from energy_pipeline.community.market import Energy, MarketPeriod, simulate
from energy_pipeline.hashing import digest
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.community import Market
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import month_digests, readings_filter
from energy_pipeline.warehouse.database import Connection, Warehouse, insert, scalar
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish

STAGE = "market"

# Months have millions of rows, so members, meters and intervals go by their numbers.
NUMBERED = """
    create or replace temp table numbered_meters as
    select *, row_number() over (order by member, series, first_day) - 1 as meter
    from stg_member_meters where first_day <= last_day($month) and last_day >= $month
"""
INTERVALS = """
    select starts_at, import_price::double as import_price, export_price::double as export_price,
        (import_price - export_price)::double as margin
    from community_intervals where month = ? and import_price is not null order by starts_at
"""
# One row per member's meter and interval that has prices: the last forecast issued by its start.
ORDERS = """
    with slots as (
        select starts_at, day, row_number() over (order by starts_at) - 1 as slot
        from community_intervals where month = $month and import_price is not null
    )
    select slot * $meters + meter as cell, arg_max(sign * mean, issued_at) as drawn_kw
    from (from out_forecasts where forecast = $forecast and {month})
    join slots using (starts_at)
    join numbered_meters using (series)
    where day between first_day and last_day
    group by cell
"""
MEASURED = """
    select number, epoch_us(starts_at) as start, demand_kwh, generation_kwh, received_kwh
    from out_sharing
    join (select unnest($members) as member, unnest(range(len($members))) as number) using (member)
    where month = $month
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


@dataclass(frozen=True)
class MarketMonth:
    period: MarketPeriod
    saved: np.ndarray  # in each interval, by the community's own rule
    without_forecast: list[tuple[str, str]]  # members and meters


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
        found = _load_month(db, site, market, month)
    tables = {}
    if found:
        costs, auctions = simulate(found.period, market)
        tables = {"out_market": costs, "out_market_prices": auctions.assign(saved_by_sharing=found.saved)}
    findings = [
        Finding(
            "meter_not_in_market",
            name,
            f'The meter "{name}" of {member} has no forecast for {month:%Y-%m}.',
            "The simulated market has no orders for it. No bill depends on that.",
            severity="notice",
            since=midnight(month, site.timezone),
        )
        for member, name in (found.without_forecast if found else ())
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


def _load_month(db: Connection, site: Site, market: Market, month: date) -> MarketMonth | None:
    """The intervals that have prices and an order. None without any, or without members."""
    db.execute(NUMBERED, {"month": month})
    meters = db.execute("select member, series from numbered_meters order by meter").fetchall()
    members = scalar(
        db, "select list(distinct member order by member) from core_billed_meters where month = ?", [month]
    )
    intervals = db.execute(INTERVALS, [month]).df()
    query = ORDERS.format(month=readings_filter(month, site.timezone))
    orders = db.execute(
        query, {"forecast": market.forecast, "month": month, "meters": len(meters)}
    ).fetchnumpy()
    if not (members and len(orders["cell"])):
        return None
    drawn = np.full((len(intervals), len(meters)), np.nan)
    drawn.put(orders["cell"], orders["drawn_kw"])
    ordered = ~np.isnan(drawn)
    with_orders = {meter for meter, has_one in zip(meters, ordered.any(axis=0), strict=True) if has_one}
    rows = ordered.any(axis=1)
    intervals, drawn = intervals[rows], np.nan_to_num(drawn[rows]) * site.grid.hours
    starts = pd.DatetimeIndex(intervals["starts_at"])
    demand, generation, received = _measured(db, month, starts, members)
    # Every member has a meter, and a member's meters are numbered in a row.
    holders, firsts = np.unique([member for member, _ in meters], return_index=True)
    billed = pd.Index(holders).get_indexer(members)
    forecast = (
        np.add.reduceat(kwh.clip(min=0), firsts, axis=1).take(billed, axis=1) for kwh in (drawn, -drawn)
    )
    prices = (intervals[name].to_numpy() for name in ("import_price", "export_price"))
    period = MarketPeriod(
        members, starts, next(prices), next(prices), Energy(demand, generation), Energy(*forecast)
    )
    saved = received.sum(axis=1) * intervals["margin"].to_numpy()
    return MarketMonth(period, saved, sorted(set(meters) - with_orders))


def _measured(db: Connection, month: date, starts: pd.DatetimeIndex, members: list[str]) -> np.ndarray:
    """Demand, generation and energy received, each by interval and member."""
    rows = db.execute(MEASURED, {"month": month, "members": members}).fetchnumpy()
    slots, numbers = pd.Index(starts.as_unit("us").asi8).get_indexer(rows.pop("start")), rows.pop("number")
    # Intervals with no orders have the slot -1, and go to a spare last row.
    tables = np.zeros((len(rows), len(starts) + 1, len(members)))
    for table, kwh in zip(tables, rows.values(), strict=True):
        table[slots, numbers] = kwh
    return tables[:, :-1]
