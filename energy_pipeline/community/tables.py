"""Loads the inputs of the community's SQL models from site.yaml: members, keys, calendar and prices."""

import logging
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.quality.masks.reasons import IMPOSSIBLE
from energy_pipeline.site.community import Community
from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import finish, finished_with, replace_warnings

log = logging.getLogger(__name__)

STAGE = "community"
PRICES = ["import_price", "export_price", "community_price"]
STOPPED_AFTER = pd.Timedelta(days=2)  # a meter this far behind the others has stopped, and is not merely slow

# Each meter's first and last reading, capped at $now so that a mistyped date cannot bill future intervals.
READING_SPANS = """
    select series, min(first_at) as first_at, least(max(last_at), $now) as last_at from core_reading_months
    where quantity = 'power' and first_at <= $now and series in (select series from stg_member_meters)
    group by series
"""
# Closed months in which a member's meter has since lost its earliest readings, each with one such meter.
TRUNCATED_MONTHS = """
    select month, min(series) from closed_meters
    left join (from core_reading_months where quantity = 'power') using (series, month)
    where series in (select unnest(series) from community_terms) and coalesce(first_at >= first_ends_at, true)
    group by month order by month
"""

Warnings = list[tuple[str, str]]


def community_of(site: Site) -> Community:
    """The site's community settings. Raises InputError if it has none."""
    if site.community is None:
        raise InputError(f"{site.file}: this site has no members. List them under  community:")
    return site.community


def require_current(db: Connection, site: Site) -> None:
    """Raise InputError if members, keys or prices in site.yaml have changed since the last run."""
    if finished_with(db, STAGE) != _settings_digest(site):
        raise InputError(
            f"{site.file}: the pipeline has not run with these members, keys and prices. "
            "Run it first, with  energy-pipeline run SITE  and the same --home."
        )


def load_community(db: Connection, site: Site) -> None:
    """Replace the community_* input tables and this stage's warnings. Call it in a transaction."""
    community = community_of(site)
    for table in (
        "community_unbilled_masks",
        "community_terms",
        "community_intervals",
        "community_frozen_months",
    ):
        db.execute(f"delete from {table}")
    insert(db, "community_unbilled_masks", pa.table({"mask_reason": sorted(IMPOSSIBLE)}))
    insert(db, "community_terms", pa.Table.from_pylist([asdict(term) for term in community.terms]))
    spans = db.execute(READING_SPANS, {"now": site.grid.floor(pd.Timestamp.now("UTC"))}).df()
    warnings = _meter_warnings(site, spans.set_index("series")["last_at"]) + _currency_warnings(db, site)
    warnings += _freeze_months(db)
    if len(spans):
        intervals = _calendar(
            site, site.grid.starts(spans["first_at"].min(), spans["last_at"].max() + site.step)
        )
        prices, unpriced = _prices(site, intervals)
        insert(db, "community_intervals", intervals.join(prices))
        warnings += unpriced
    for subject, message in warnings:
        log.warning("%s: %s", subject, message)
    replace_warnings(db, STAGE, "", warnings)
    finish(db, STAGE, "", _settings_digest(site))


def by_interval_and_member(
    rows: pd.DataFrame, starts: pd.DatetimeIndex, members: list[str], absent: float = 0.0
) -> list[np.ndarray]:
    """Pivot each value column of `rows` to an array by interval and member. Missing cells are `absent`."""
    codes, names = pd.factorize(rows["member"])
    at = starts.get_indexer(rows["starts_at"]), pd.Index(members).get_indexer(names)[codes]
    kept = (at[0] >= 0) & (at[1] >= 0)
    arrays = []
    for column in rows.columns.drop(["starts_at", "member"]):
        arrays.append(np.full((len(starts), len(members)), absent))
        arrays[-1][at[0][kept], at[1][kept]] = rows[column].to_numpy()[kept]
    return arrays


def _settings_digest(site: Site) -> str:
    return digest(community_of(site).sharing, community_of(site).terms, site.tariff, site.grid)


def _calendar(site: Site, starts: pd.DatetimeIndex) -> pd.DataFrame:
    local = starts.tz_convert(site.timezone).tz_localize(None)
    days = local.normalize()
    holidays = [day for year in days.year.unique() for day in holidays_in(site.country, year)]
    rules = {day: community_of(site).rule_on(day.date()) for day in days.unique()}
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


def _prices(site: Site, intervals: pd.DataFrame) -> tuple[pd.DataFrame, Warnings]:
    """Prices by interval. A month that the tariff does not fully cover gets NaN and a warning."""
    prices = pd.DataFrame(np.nan, index=intervals.index, columns=PRICES)
    if site.tariff is None:
        return prices, [("tariff", "site.yaml has no tariff, so statements show energy and no amounts.")]
    warnings = []
    if site.tariff.community is None:
        halfway = "Shared energy is priced halfway between import and export. Set  community:  in the tariff."
        warnings.append(("tariff", halfway))
    price_list = PriceList.of(site)
    for month, column in intervals.groupby("month")["starts_at"]:
        starts = pd.DatetimeIndex(column)
        found = price_list.final(starts)
        if gap := found.describe_gap(starts, site.timezone):
            warnings.append(("tariff", f"The statements for {month:%Y-%m} have no amounts: {gap}"))
            continue
        prices.loc[column.index] = np.column_stack([found.import_, found.export, found.shared])
    return prices, warnings


def _freeze_months(db: Connection) -> Warnings:
    """Block corrections to closed months whose readings are gone, so that they are not refunded."""
    found = db.execute(TRUNCATED_MONTHS).fetchall()
    insert(db, "community_frozen_months", pa.table({"month": [month for month, _ in found]}))
    return [
        (
            series,
            f"Readings that were billed for {month:%Y-%m} are gone. That closed month stays as it was, "
            "and gets no corrections until the files are back.",
        )
        # Warn only of the latest month, which is the likeliest to need a correction.
        for month, series in found[-1:]
    ]


def _currency_warnings(db: Connection, site: Site) -> Warnings:
    if site.tariff is None:
        return []
    query = (
        "select currency, max(billed_in) from closed_statements where currency != ? group by all order by 2"
    )
    return [
        (
            "tariff",
            f"The currency is now {site.tariff.currency}, but months up to {last:%Y-%m} were closed in "
            f"{currency}. They stay as they were billed, and get no corrections. "
            f"If that was not meant, set  currency: {currency}  again.",
        )
        for currency, last in db.execute(query, [site.tariff.currency]).fetchall()
    ]


def _meter_warnings(site: Site, last_readings: pd.Series) -> Warnings:
    """Warn of meters that have no readings and are not billed, or have stopped and are estimated."""
    ends = last_readings.dt.tz_convert(site.timezone).to_dict()
    latest = max(ends.values(), default=None)
    warnings = []
    for term in community_of(site).terms:
        for name in term.series:
            if name not in ends:
                fault = "has no readings, so it is not billed. Check its name."
            elif latest and ends[name] + STOPPED_AFTER < latest and ends[name].date() < term.last_day:
                fault = (
                    f"has no readings after {ends[name]:%Y-%m-%d %H:%M}, and is billed by estimate. "
                    "If it was taken out, end the membership with  to:"
                )
            else:
                continue
            warnings.append((term.member, f'The meter "{name}" {fault}'))
    return list(dict.fromkeys(warnings))
