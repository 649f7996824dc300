"""The coming days as members see them: local generation, and when to use electricity."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from energy_pipeline.site.clock import midnight
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.issues import Issue, bands
from energy_pipeline.web.portal.documents import Day, Generation, Outlook, Window

WINDOW = timedelta(hours=3)  # long enough for a washing machine or a dishwasher
SECOND_BEST = 1 / 3  # a second stretch is named if the plan moves this much of the first's energy to it

# The latest issue starts at its own time, so the hours before it come from earlier ones.
FRESHEST = """
    select series, starts_at, mean, levels, quantiles from out_forecasts
    where forecast = ? and starts_at >= ? and series in ?
    qualify row_number() over (partition by series, starts_at order by issued_at desc) = 1
"""

# Each plan's advice holds until a later plan starts.
ADVICE = """
    select action, energy_kwh, advice.starts_at, least(advice.ends_at, replaced_at) as ends_at
    from out_plan_advice as advice join (
        select issued_at, lead(starts_at) over (order by issued_at) as replaced_at from out_plan_summaries
    ) using (issued_at)
    where advice.ends_at > ? and coalesce(advice.starts_at < replaced_at, true)
"""


def outlook(db: Connection, site: Site, issue: Issue | None) -> Outlook:
    if issue is None:
        return Outlook(days=[])
    start = midnight(issue.day(site.timezone), site.timezone)
    rows = db.execute(FRESHEST, [issue.forecast, start, list(TOTALS)]).df()
    advice = db.execute(ADVICE, [start]).df()
    days = sorted(set(rows.starts_at.dt.tz_convert(site.timezone).dt.date))
    return Outlook(days=[_day(site, day, rows, advice) for day in days])


def _day(site: Site, day: date, rows: pd.DataFrame, advice: pd.DataFrame) -> Day:
    start, end = (midnight(d, site.timezone) for d in (day, day + timedelta(days=1)))
    starts = site.grid.starts(start, end).rename("starts_at")
    demand, generation = (
        rows[rows.series == total].set_index("starts_at").reindex(starts)
        for total in ("total_demand", "total_generation")
    )
    planned = advice[(advice.starts_at < end) & (advice.ends_at > start)] if site.plan else advice[:0]
    best = _stretches(planned[planned.action == "use_more"], start, end, 2)
    avoid = _stretches(planned[planned.action == "use_less"], start, end, 1) if best else []
    spare = [] if best else most_to_spare(generation["mean"], demand["mean"], site.step)
    return Day(
        day=day,
        starts_at=list(starts.to_pydatetime()),
        basis="plan" if best else "generation" if spare else None,
        best=best or spare,
        avoid=avoid,
        generation=_generation(generation.reset_index(), site.grid.hours),
    )


def _stretches(advice: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp, most: int) -> list[Window]:
    largest = advice.nlargest(most, "energy_kwh")
    named = largest[largest.energy_kwh >= SECOND_BEST * largest.energy_kwh.max()].sort_values("starts_at")
    return [
        Window(starts_at=max(r.starts_at, start), ends_at=min(r.ends_at, end)) for r in named.itertuples()
    ]


def most_to_spare(generation: pd.Series, demand: pd.Series, step: timedelta) -> list[Window]:
    """Of the stretches with plenty of the day's generation, the one in which it exceeds demand by most."""
    steps = WINDOW // step
    made = generation.rolling(steps).sum()
    if not made.max() > 0:
        return []
    spare = (generation - demand.fillna(0)).rolling(steps).sum()
    end = spare[made >= made.max() / 2].idxmax() + step
    return [Window(starts_at=end - WINDOW, ends_at=end)]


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
