"""The coming days as members see them: local generation, and when to use electricity."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from energy_pipeline.plan.prices import PriceList, tariff_prices
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web.issues import Issue, bands
from energy_pipeline.web.portal.best_times import DayForecast, best_times
from energy_pipeline.web.portal.documents import Day, Generation, Outlook
from energy_pipeline.web.portal.schedules import LATEST_FORECASTS

SHIFTS = """
    select starts_at, arg_max(planned_kw - demand_kw, issued_at) as shift from out_plans
    where starts_at >= ? group by starts_at
"""


def outlook(db: Connection, site: Site, issue: Issue | None) -> Outlook:
    """The Outlook document for the primary forecast's latest issue. It has no days without an issue."""
    if issue is None:
        return Outlook(days=[])
    # The prices are those that the newest plan had, which may have been made again since the issue.
    planned_at = scalar(db, "select max(issued_at) from out_plan_summaries") or issue.issued_at
    known_at = pd.Timestamp(max(issue.issued_at, planned_at))
    start = midnight(issue.day(site.timezone), site.timezone)
    rows = db.execute(LATEST_FORECASTS, [issue.forecast, start, list(TOTALS)]).df()
    shifts = db.execute(SHIFTS, [start]).df().set_index("starts_at")["shift"]
    days = sorted(set(rows.starts_at.dt.tz_convert(site.timezone).dt.date))
    prices, shifts = PriceList.of(db, site), shifts if site.plan else shifts[:0]
    return Outlook(days=[_day(prices, known_at, day, rows, shifts) for day in days])


def _day(prices: PriceList, known_at: pd.Timestamp, day: date, rows: pd.DataFrame, shifts: pd.Series) -> Day:
    site = prices.site
    start, end = (midnight(d, site.timezone) for d in (day, day + timedelta(days=1)))
    starts = site.grid.starts(start, end).rename("starts_at")
    demand, generation = (
        rows[rows.series == total].set_index("starts_at").reindex(starts)
        for total in ("total_demand", "total_generation")
    )
    expected = DayForecast(
        demand["mean"], generation["mean"], shifts.reindex(starts), *_prices(prices, known_at, starts)
    )
    basis, best, avoid = best_times(expected, site.step)
    return Day(
        day=day,
        starts_at=tuple(starts.to_pydatetime()),
        basis=basis,
        best=tuple(best),
        avoid=tuple(avoid),
        generation=_generation(generation.reset_index(), site.grid.hours),
    )


def _prices(
    listed: PriceList, known_at: pd.Timestamp, starts: pd.DatetimeIndex
) -> tuple[np.ndarray, np.ndarray]:
    """The grid price and the local price per kWh. If unknown, 1 and 0, so that local counts as cheaper."""
    site, (spot, _) = listed.site, listed.spot.expected(starts, known_at)
    prices = tariff_prices(site, starts, spot)
    if site.tariff and not prices.describe_gap(starts, site.timezone):
        return prices.import_, prices.shared
    return np.ones(len(starts)), np.zeros(len(starts))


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
