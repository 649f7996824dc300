"""The latest issue of each forecast, and its prediction intervals as chart bands."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from energy_pipeline.findings.run_findings import GRACE
from energy_pipeline.site.clock import next_cron_time
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.charts import Band, Colour


class Issue(BaseModel, frozen=True):
    forecast: str = Field(description="Its name in site.yaml.")
    issued_at: datetime = Field(description="When this issue was made.")
    next_due_at: datetime = Field(description="When the next issue is scheduled.")

    def day(self, zone: str, later: int = 0) -> date:
        """The local day of the issue, or one so many days `later`."""
        return pd.Timestamp(self.issued_at).tz_convert(zone).date() + timedelta(days=later)

    def stale_at(self, now: datetime) -> bool:
        return now > self.next_due_at + GRACE


def latest_issues(db: Connection, site: Site) -> list[Issue]:
    """Each forecast's latest issue, the primary forecast's first.

    The primary forecast is the plan's or, without a plan, the one whose horizon is nearest to a day.
    """

    def rank(name: str) -> tuple[bool, float]:
        horizon = site.forecasts[name].horizon
        days = horizon / timedelta(days=1) if isinstance(horizon, timedelta) else 1
        return site.plan is None or site.plan.forecast != name, abs(math.log(days))

    found = db.execute("select forecast, max(issued_at) as issued_at from out_forecasts group by all").df()
    latest = dict(zip(found.forecast, found.issued_at, strict=True))
    issues = []
    for name in sorted(site.forecasts.keys() & latest.keys(), key=lambda name: (rank(name), name)):
        due = next_cron_time(site.forecasts[name].issue, site.timezone, latest[name])
        issues.append(Issue(forecast=name, issued_at=latest[name].to_pydatetime(), next_due_at=due))
    return issues


def ranges(levels: Sequence[float]) -> list[tuple[float, float]]:
    """The pairs of levels to shade, widest first: 95% and 80% where they exist, or else the outermost."""
    usual = [pair for pair in ((0.025, 0.975), (0.1, 0.9)) if set(pair) <= set(levels)]
    return usual or ([(min(levels), max(levels))] if len(levels) > 1 else [])


def quantile(rows: pd.DataFrame, level: float) -> np.ndarray:
    """The quantile at `level` for each row of out_forecasts. NaN in a gap, or if the row lacks that level."""
    values = np.full(len(rows), np.nan)
    for i, (levels, quantiles) in enumerate(zip(rows["levels"], rows["quantiles"], strict=True)):
        for position in np.flatnonzero(np.equal(levels, level)):
            values[i] = quantiles[position]
    return values


def bands(rows: pd.DataFrame, colour: Colour) -> list[Band]:
    """The prediction intervals of rows of out_forecasts as chart bands, widest first."""
    pairs = ranges(list(rows["levels"].dropna().iloc[-1]))
    return [
        Band(
            f"{high - low:.0%} range",
            rows.starts_at,
            quantile(rows, low),
            quantile(rows, high),
            colour,
            i > 0,
        )
        for i, (low, high) in enumerate(pairs)
    ]
