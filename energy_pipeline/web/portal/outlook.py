"""The coming days as members see them: local generation, and what the site's advice rests on."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from energy_pipeline.community.marginal_costs import EXTRA_KW
from energy_pipeline.plan.prices import PriceList, tariff_prices
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web.issues import Issue, bands
from energy_pipeline.web.portal.documents import Day, Generation, Outlook
from energy_pipeline.web.portal.schedules import LATEST_FORECASTS

NOTIONAL = 1.0, 0.0  # the import and the export price
SHIFTS = """
    select starts_at, arg_max(planned_kw - demand_kw, issued_at) as shift from out_plans
    where starts_at >= ? group by starts_at
"""


def outlook(db: Connection, site: Site, issue: Issue | None) -> Outlook:
    """The Outlook document for the primary forecast's latest issue. It has no days without an issue."""
    if issue is None:
        return Outlook(days=[])
    known_at = prices_known_at(db, issue)
    start = midnight(issue.day(site.timezone), site.timezone)
    rows = db.execute(LATEST_FORECASTS, [issue.forecast, start, list(TOTALS)]).df()
    shifts = db.execute(SHIFTS, [start]).df().set_index("starts_at")["shift"]
    days = sorted(set(rows.starts_at.dt.tz_convert(site.timezone).dt.date))
    prices, shifts = PriceList.of(db, site), shifts if site.plan else shifts[:0]
    return Outlook(days=[_day(prices, known_at, day, rows, shifts) for day in days])


def prices_known_at(db: Connection, issue: Issue) -> pd.Timestamp:
    """The prices are those that the newest plan had, which may have been made again since the issue."""
    planned_at = scalar(db, "select max(issued_at) from out_plan_summaries") or issue.issued_at
    return pd.Timestamp(max(issue.issued_at, planned_at))


def grid_prices(site: Site, starts: pd.DatetimeIndex, spot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For import and export. If they are not known, notional ones, by which local energy is the cheaper."""
    if not _is_priced(site, starts, spot):
        return np.full(len(starts), NOTIONAL[0]), np.full(len(starts), NOTIONAL[1])
    prices = tariff_prices(site, starts, spot)
    return prices.import_, prices.export


def _is_priced(site: Site, starts: pd.DatetimeIndex, spot: np.ndarray) -> bool:
    return site.has_grid_prices and not tariff_prices(site, starts, spot).describe_gap(starts, site.timezone)


def _day(prices: PriceList, known_at: pd.Timestamp, day: date, rows: pd.DataFrame, shifts: pd.Series) -> Day:
    site = prices.site
    start, end = (midnight(d, site.timezone) for d in (day, day + timedelta(days=1)))
    starts = site.grid.starts(start, end).rename("starts_at")
    demand, generation = (
        rows[rows.series == total].set_index("starts_at").reindex(starts)
        for total in ("total_demand", "total_generation")
    )
    spot, spare = (
        prices.spot.expected(starts, known_at)[0],
        generation["mean"].sub(demand["mean"], fill_value=0),
    )
    (bought, sold), covered = grid_prices(site, starts, spot), (spare / EXTRA_KW).clip(0, 1)
    wishes = pd.DataFrame({"shift": shifts.reindex(starts), "spare": spare}).fillna(0).round(6)
    return Day(
        day=day,
        starts_at=tuple(starts.to_pydatetime()),
        is_priced=_is_priced(site, starts, spot),
        costs=(covered * sold + (1 - covered) * bought).round(4).tolist(),
        preference=wishes.groupby(["shift", "spare"]).ngroup().tolist(),
        generation=_generation(generation.reset_index(), site.grid.hours),
    )


def _generation(rows: pd.DataFrame, hours: float) -> Generation | None:
    if rows["mean"].isna().all():
        return None
    band = next(reversed(bands(rows, "amber")), None)
    return Generation(
        kwh=None if rows["mean"].isna().any() else rows["mean"].sum() * hours,
        range_label=band.label if band else "",
        # Pydantic writes NaN as null.
        mean=np.round(rows["mean"], 3).tolist(),
        lower=np.round(band.lower if band else rows["mean"], 3).tolist(),
        upper=np.round(band.upper if band else rows["mean"], 3).tolist(),
    )
