"""Keeps community_intervals up to date: the calendar, the sharing rule and the prices, month by month."""

import hashlib
from datetime import date, datetime

import numpy as np
import pandas as pd

from energy_pipeline.community.wording import months_text
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.settling import revision
from energy_pipeline.ingest.sources.files import matching
from energy_pipeline.plan.prices import Prices, tariff_prices
from energy_pipeline.plan.spot import read_spot
from energy_pipeline.site.clock import Month
from energy_pipeline.site.community import Community
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import delete_month, mark_content
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish_parts, finished_parts, forget_parts

STAGE, TABLE = "calendar", "community_intervals"
PRICES = ["import_price", "export_price", "community_price"]
SPOT = "spot"  # the part of the stage that stands for community_spot_prices
SPOT_BY_MONTH = """
    select strftime(timezone(?, starts_at), '%Y-%m-01'), sum(hash(hash(starts_at, price)))
    from community_spot_prices group by 1
"""


def spot_state(db: Connection, site: Site) -> str:
    """A hash of the stored spot prices, of their files as they are now, and of how they are read."""
    if not site.spot:
        return ""
    names = [name for source in site.prices for glob in source.files for name in matching(site.folder, glob)]
    files = [hashlib.sha256((site.folder / name).read_bytes()).digest() for name in names]
    return digest(site.spot, site.grid, files, revision(db, "raw_prices"))


def update_intervals(
    db: Connection, site: Site, community: Community, first: datetime | None, last: datetime | None
) -> None:
    """Makes the table hold the intervals from `first` through `last`. Only months that differ are written."""
    done, zone = finished_parts(db, STAGE), site.timezone
    if done.pop(SPOT, "") != (spot := spot_state(db, site)):
        _store_spot(db, site)
        finish_parts(db, STAGE, {SPOT: spot})
    spans = {}
    if first and last:
        for month in Month.of(first, zone).through(Month.of(last, zone)):
            spans[str(month.first_day)] = (
                max(month.start(zone), first),
                min(month.end(zone), last + site.step),
            )
    settings = digest(site.grid, site.country, community.sharing, site.tariff)
    priced = dict(db.execute(SPOT_BY_MONTH, [zone]).fetchall())
    inputs = {
        month: digest(settings, priced.get(month), start.timestamp(), end.timestamp())
        for month, (start, end) in spans.items()
    }
    due = {month: hashed for month, hashed in inputs.items() if done.get(month) != hashed}
    gone = sorted(done.keys() - inputs.keys())
    if not done:
        db.execute(f"delete from {TABLE}")  # an earlier release recorded no months
    for name in [*gone, *due]:
        delete_month(db, TABLE, date.fromisoformat(name))
    for name in due:
        starts = site.grid.starts(*spans[name])
        insert(db, TABLE, _calendar(site, community, starts).join(_price_table(db, site, starts)))
        mark_content(db, TABLE, date.fromisoformat(name))
    forget_parts(db, STAGE, gone)
    finish_parts(db, STAGE, due)
    if gone or due:
        replace_findings(db, STAGE, _unpriced(db, site))


def _store_spot(db: Connection, site: Site) -> None:
    found = read_spot(db, site)
    rows = pd.DataFrame({"starts_at": pd.to_datetime(found.starts, utc=True), "price": found.prices})
    db.execute("delete from community_spot_prices")
    insert(db, "community_spot_prices", rows.dropna())


def _calendar(site: Site, community: Community, starts: pd.DatetimeIndex) -> pd.DataFrame:
    local = starts.tz_convert(site.timezone).tz_localize(None)
    days = local.normalize()
    holidays = [day for year in days.year.unique() for day in holidays_in(site.country, year)]
    rules = {day: community.rule_on(day.date()) for day in days.unique()}
    return pd.DataFrame(
        {
            "starts_at": starts,
            "month": days - pd.to_timedelta(days.day - 1, unit="D"),
            "day": days,
            "minute": local.hour * 60 + local.minute,
            "workday": (days.day_of_week < 5) & ~days.isin(pd.DatetimeIndex(holidays)),
            "sharing": days.map(rules),
        }
    )


def _prices(db: Connection, site: Site, starts: pd.DatetimeIndex) -> Prices:
    query = "from community_spot_prices where starts_at between ? and ?"
    spot = db.execute(query, [starts[0], starts[-1]]).df().set_index("starts_at")["price"]
    return tariff_prices(site, starts, spot.reindex(starts).to_numpy(float))


def _price_table(db: Connection, site: Site, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """The prices of one month. They are all NaN unless the tariff covers the whole of it."""
    found = _prices(db, site, starts)
    prices = np.column_stack([found.import_, found.export, found.shared])
    if site.tariff is None or np.isnan(prices).any():
        prices[:] = np.nan
    return pd.DataFrame(prices, columns=PRICES)


def _unpriced(db: Connection, site: Site) -> list[Finding]:
    query = f"select month, min(starts_at), max(starts_at) from {TABLE} where import_price is null group by 1"
    months = sorted(db.execute(query).fetchall()) if site.tariff else []
    if not months:
        return []
    _, first, last = months[-1]
    starts = site.grid.starts(first, last + site.step)
    gap = _prices(db, site, starts).describe_gap(starts, site.timezone)
    return [
        Finding(
            "no_price",
            "tariff",
            f"The statements for {months_text([month for month, *_ in months])} have no amounts: {gap}",
            "Such a month cannot be closed and, if it is closed already, gets no corrections.",
            "If no one is to be billed for it, start the memberships later with  from:",
            since=months[0][1],
        )
    ]
