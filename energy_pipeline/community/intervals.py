"""Keeps community_intervals up to date: the calendar, the sharing rule and the prices, month by month."""

import hashlib
from datetime import date, datetime

import numpy as np
import pandas as pd

from energy_pipeline.community.wording import months_text
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.settling import revision
from energy_pipeline.ingest.sources.files import matching
from energy_pipeline.plan.prices import line_prices
from energy_pipeline.plan.spot import read_spot
from energy_pipeline.site.clock import Month
from energy_pipeline.site.community import Community
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import TariffLine
from energy_pipeline.warehouse.changes import delete_month, mark_content
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish_parts, finished_parts, forget_parts

STAGE, TABLE = "calendar", "community_intervals"
GRID_PRICES = ["import_price", "export_price"]
PRICES = [*GRID_PRICES, "community_price", "sell_price"]
SPOT = "spot"  # the part of the stage that stands for community_spot_prices
NOT_INVOICED = "select month from closed_statements where billed_in = month and vat_rate is null"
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


def months_closed_without_billing(db: Connection) -> set[date]:
    """They keep the prices and the rounding of a site without `billing`."""
    return {month for (month,) in db.execute(NOT_INVOICED).fetchall()}


def price_lists(site: Site, *, is_invoiced: bool) -> dict[str, tuple[TariffLine, ...]]:
    """The lines of each of PRICES. Where there are none, the list is empty."""
    tariff = site.tariff
    grid = (tariff.import_, tariff.export) if tariff and site.has_grid_prices else ((), ())
    shared = (site.buy_lines, site.sell_lines) if is_invoiced else ((tariff and tariff.community) or (), ())
    return dict(zip(PRICES, (*grid, *shared), strict=True))


def billing_digest(site: Site) -> str:
    """Of the keys under `billing` that the statements depend on."""
    billing = site.billing
    return digest(billing and (billing.buy, billing.sell, {day: str(v) for day, v in billing.vat.items()}))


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
    earlier = set(map(str, months_closed_without_billing(db)))
    billing = {month: billing_digest(site) for month in spans if site.billing and month not in earlier}
    inputs = {
        month: digest(settings, billing.get(month), priced.get(month), start.timestamp(), end.timestamp())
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
        prices = _price_table(db, site, starts, is_invoiced=name in billing)
        insert(db, TABLE, _calendar(site, community, starts).join(prices))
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


def _prices(db: Connection, site: Site, starts: pd.DatetimeIndex, *, is_invoiced: bool) -> pd.DataFrame:
    """A column for each price that site.yaml gives lines for, with NaN where none of them matches."""
    query = "from community_spot_prices where starts_at between ? and ?"
    spot = db.execute(query, [starts[0], starts[-1]]).df().set_index("starts_at")["price"]
    lists = {name: lines for name, lines in price_lists(site, is_invoiced=is_invoiced).items() if lines}
    found = line_prices(site, list(lists.values()), starts, spot.reindex(starts).to_numpy(float))
    return pd.DataFrame(dict(zip(lists, found, strict=True)), index=range(len(starts)))


def _price_table(db: Connection, site: Site, starts: pd.DatetimeIndex, *, is_invoiced: bool) -> pd.DataFrame:
    """The prices of one month. They are all NaN unless they cover the whole of it.

    An invoice needs none of the grid's prices, so there a gap in those takes only them away.
    """
    prices = _prices(db, site, starts, is_invoiced=is_invoiced)
    if is_invoiced and prices.filter(GRID_PRICES).isna().any(axis=None):
        prices = prices.drop(columns=GRID_PRICES)
    if "community_price" not in prices:
        if site.billing:  # which has taken the place of the price that this month was closed with
            query = "select starts_at, community_price::double as price from closed_prices where month = ?"
            month = Month.of(starts[0], site.timezone).first_day
            closed = db.execute(query, [month]).df().set_index("starts_at")["price"]
            prices["community_price"] = closed.reindex(starts).to_numpy(float)
        else:
            prices["community_price"] = prices.mean(axis=1)
    if prices.isna().any(axis=None):
        prices = prices * np.nan
    if site.billing and is_invoiced:
        prices["vat_rate"] = float(site.billing.vat_on(Month.of(starts[0], site.timezone).first_day))
    return prices


def _unpriced(db: Connection, site: Site) -> list[Finding]:
    query = f"""
        select month, min(starts_at), max(starts_at), count(vat_rate) > 0 from {TABLE}
        where community_price is null group by month
    """
    months = sorted(db.execute(query).fetchall()) if site.currency else []
    if not months:
        return []
    _, first, last, is_invoiced = months[-1]
    starts = site.grid.starts(first, last + site.step)
    gaps = _prices(db, site, starts, is_invoiced=is_invoiced).isna()
    gaps = gaps.drop(columns=GRID_PRICES, errors="ignore") if is_invoiced else gaps
    name = next((name for name in gaps if gaps[name].any()), "community_price")
    at = starts[gaps[name].argmax() if name in gaps else 0].tz_convert(site.timezone)
    owner, price = "the tariff", str(name).removesuffix("_price")
    if is_invoiced:
        owner, price = "site.yaml", price.replace("community", "buy")
    return [
        Finding(
            "no_price",
            "tariff",
            f"The statements for {months_text([month for month, *_ in months])} have no amounts: {owner} has "
            f"no {price} price for {at:%Y-%m-%d %H:%M}. End its list with a line that has only a price.",
            "Such a month cannot be closed and, if it is closed already, gets no corrections.",
            "If no one is to be billed for it, start the memberships later with  from:",
            since=months[0][1],
        )
    ]
