"""The coming hours as controllers want them: one value for each interval, whichever issue or plan gave it."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel

from energy_pipeline.findings.run_findings import GRACE
from energy_pipeline.plan.controller_files import in_force
from energy_pipeline.plan.prices import PriceList, tariff_prices
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.web.issues import Issue, quantile

PRICED_DAYS = 3  # from today
MAX_FINDINGS = 20
# The latest issue starts at its own time, so the hours before it come from earlier ones.
LATEST_FORECASTS = """
    select series, starts_at, mean, levels, quantiles from out_forecasts
    where forecast = ? and starts_at >= ? and series in ?
    qualify row_number() over (partition by series, starts_at order by issued_at desc) = 1
    order by starts_at
"""
SOLAR = """
    select starts_at, sum(mean) from (
        select starts_at, arg_max(mean, issued_at) as mean from out_forecasts
        semi join (from core_series where kind = 'solar' and role = 'measured') using (series)
        where forecast = ? and starts_at >= ? group by series, starts_at
    ) group by starts_at order by starts_at
"""
PLANNED = ("battery_kw", "stored_kwh", "grid_kw", "shift_kw")


class Schedule(BaseModel):
    """Consecutive intervals. A value is None where it is not known."""

    starts_at: datetime
    step: timedelta
    values: list[float | None]
    lower: list[float | None] = []  # of the 80% range
    upper: list[float | None] = []
    stale_at: datetime

    @property
    def starts(self) -> list[datetime]:
        return [self.starts_at + i * self.step for i in range(len(self.values))]

    def as_series(self) -> pd.Series:
        return pd.Series(self.values, pd.DatetimeIndex(self.starts).tz_convert("UTC"), float)


class Schedules(BaseModel):
    """By name: demand, generation and solar; import_price and export_price; and those in PLANNED."""

    currency: str | None
    prices_are_private: bool = False
    by_name: dict[str, Schedule]
    attention: list[str]  # the first errors and warnings, in words


def schedules(db: Connection, site: Site, issue: Issue | None, now: datetime, *, private: bool) -> Schedules:
    """From the start of today, for the primary forecast's `issue`."""
    today, found = pd.Timestamp(now).tz_convert(site.timezone).date(), {}
    start = midnight(today, site.timezone)
    if issue:
        stale_at = issue.next_due_at + GRACE
        totals = db.execute(
            LATEST_FORECASTS, [issue.forecast, start, ["total_demand", "total_generation"]]
        ).df()
        for name, rows in totals.groupby("series"):
            table = pd.DataFrame(
                {"values": rows["mean"], "lower": quantile(rows, 0.1), "upper": quantile(rows, 0.9)}
            )
            found[str(name).removeprefix("total_")] = _schedule(
                site, table.set_index(rows.starts_at), stale_at
            )
        solar = db.execute(SOLAR, [issue.forecast, start]).df().set_index("starts_at")
        found["solar"] = _schedule(site, solar.set_axis(["values"], axis=1), stale_at)
    if issue and site.plan:
        plans = in_force(db, site, "out_plans", start).set_index("starts_at")
        plans["shift_kw"], never = plans.planned_kw - plans.demand_kw, datetime.max.replace(tzinfo=now.tzinfo)
        for name in PLANNED[0 if site.plan.has_battery else 2 :]:
            found[name] = _schedule(site, plans[name].to_frame("values"), never)
    if site.has_grid_prices:
        starts = site.grid.starts(start, end := midnight(today + timedelta(days=PRICED_DAYS), site.timezone))
        spot = PriceList.of(db, site).spot.at(starts)
        # Where a spot price is still to come, the tariff's next line is not the price.
        prices, awaited = (
            tariff_prices(site, starts, spot),
            tariff_prices(site, starts, np.nan_to_num(spot, nan=1e6)),
        )
        for name, side in (("import_price", "import_"), ("export_price", "export")):
            known = np.where(getattr(prices, side) == getattr(awaited, side), getattr(prices, side), np.nan)
            found[name] = _schedule(site, pd.DataFrame({"values": known}, starts), end)
    pressing = [finding for finding in open_findings(db) if finding.needs_attention]
    return Schedules(
        currency=site.tariff.currency if site.tariff else None,
        prices_are_private=private,
        by_name={name: schedule for name, schedule in found.items() if schedule},
        attention=[f"{finding.subject}: {finding.message}" for finding in pressing[:MAX_FINDINGS]],
    )


def _schedule(site: Site, table: pd.DataFrame, stale_at: datetime) -> Schedule | None:
    if not len(known := table.index[table["values"].notna()]):
        return None
    table = table.reindex(starts := site.grid.starts(known[0], known[-1] + site.step)).round(5) + 0.0
    columns = {name: table[name].astype(object).where(table[name].notna(), None).tolist() for name in table}
    stale_at = min(stale_at, (starts[-1] + site.step).to_pydatetime())
    return Schedule(starts_at=starts[0].to_pydatetime(), step=site.step, stale_at=stale_at, **columns)
