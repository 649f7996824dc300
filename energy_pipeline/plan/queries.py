"""What planning reads from the warehouse."""

from datetime import datetime, timedelta

import pandas as pd

from energy_pipeline.plan.carried_state import STATE_MARGIN, Measurements
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Scales
from energy_pipeline.plan.scales import usual_scales
from energy_pipeline.quality.masks.reasons import IMPOSSIBLE
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

HISTORY = timedelta(days=365)
MIN_HISTORY = timedelta(days=1)

TOTAL_FORECASTS = f"(series in {tuple(TOTALS)} or series like '%.controllable')"

# If a forecast was stored without the quantile levels that the plan asks for, the next narrower ones are
# used.
_FORECASTS = f"""
    select issued_at, starts_at,
        max(mean) filter (series = 'total_demand') as demand_kw,
        max(quantiles[1 + len(list_filter(levels, lambda level: level < $lower))])
            filter (series = 'total_demand') as lower_kw,
        max(quantiles[len(list_filter(levels, lambda level: level <= $upper))])
            filter (series = 'total_demand') as upper_kw,
        sum(mean order by series) filter (series like '%.controllable') as controllable_kw,
        max(mean) filter (series = 'total_generation') as generation_kw
    from out_forecasts
    where forecast = $forecast and issued_at between $first and $last and {TOTAL_FORECASTS}
    group by all order by issued_at, starts_at
"""

# The queries below sum in decimals, so that the result does not depend on the order of rows.
_METERS = f"""
    meters as (
        select series, kind in {TOTALS["total_generation"]} as generates
        from core_series where role = 'measured' and kind != 'sensor'
    )
"""

# A total counts only the meters that had reported by $moment, so adding a meter does not change past scales.
_HISTORY = f"""
    with {_METERS}, totals as (
        select starts_at, generates, sum(try_cast(value as decimal(18, 6)))::double as kw, count(*) as parts
        from readings_known_at($moment) join meters using (series)
        where quantity = 'power' and value is not null and starts_at >= $first
        group by starts_at, generates
        qualify parts = max(parts) over (partition by generates)
    )
    select starts_at, max(kw) filter (not generates) as demand_kw, max(kw) filter (generates) as generation_kw
    from totals group by all order by starts_at
"""

_NET_POWER = f"""
    with {_METERS}
    select starts_at, known_at, masked_at, count(*) filter (generates) as plants,
        sum(try_cast(if(generates, -value, value) as decimal(18, 6)))::double as net_kw
    from core_readings join meters using (series)
    where $wanted and quantity = 'power' and value is not null and starts_at >= $first and starts_at < $end
    group by all order by all
"""

_CHARGE = """
    select starts_at, known_at, value / 100 as share
    from core_readings
    where series = $series and quantity = 'charge' and value between 0 and 100
        and starts_at >= $first and starts_at < $end
    order by starts_at
"""

# As in a bill: the measured value, unless it is corrected, missing or impossible.
_ACTUALS = f"""
    with {_METERS}, readings as (
        select starts_at, generates, if(mask_reason in $impossible, null, value) as possible,
            try_cast(coalesce(corrected_value, possible, clean_value) as decimal(18, 6)) as kw
        from core_readings join meters using (series)
        where quantity = 'power' and starts_at >= $first and starts_at < $end
    )
    select starts_at,
        coalesce(sum(kw) filter (not generates), 0)::double as demand_kw,
        coalesce(sum(kw) filter (generates), 0)::double as generation_kw
    from readings group by all having count(kw) = (select count(*) from meters) order by starts_at
"""


def forecasts(db: Connection, plan: PlanSettings, issues: pd.DatetimeIndex) -> pd.DataFrame:
    """The forecast totals at `issues`, which must not be empty, as `plan_inputs` takes them."""
    lower, upper = plan.levels
    parameters = {
        "forecast": plan.forecast,
        "first": issues[0],
        "last": issues[-1],
        "lower": lower,
        "upper": upper,
    }
    rows = db.execute(_FORECASTS, parameters).df()
    return rows[rows.issued_at.isin(issues)]


def scales(db: Connection, prices: PriceList, month: Month) -> Scales | None:
    """The scales from the year before `month`, as known at its start. None with under a day of data."""
    start = month.start(prices.site.timezone)
    past = db.execute(_HISTORY, {"moment": start, "first": start - HISTORY}).df()
    past = past.fillna({name: 0.0 for name in ("demand_kw", "generation_kw") if past[name].isna().all()})
    past = past[past.demand_kw.notna()]
    if len(past) * prices.site.step < MIN_HISTORY:
        return None
    import_price = prices.final(pd.DatetimeIndex(past.starts_at)).import_
    return usual_scales(past.demand_kw.to_numpy(float), past.generation_kw.to_numpy(float), import_price)


def measurements(db: Connection, site: Site, plan: PlanSettings, month: Month) -> Measurements:
    """The month's charge and net power readings.

    Each frame is empty unless the site's plans use it, so that unrelated readings do not change the input
    hash.
    """
    start, end = month.start(site.timezone), month.end(site.timezone)
    series = plan.battery.series if plan.battery else None
    has_peak = bool(site.tariff and site.tariff.peak_charge) and _is_metered(db, site)
    return Measurements(
        charge=db.execute(_CHARGE, {"series": series, "first": start - STATE_MARGIN, "end": end}).df(),
        power=db.execute(_NET_POWER, {"wanted": has_peak, "first": start, "end": end}).df(),
    )


def actuals(db: Connection, site: Site, first: datetime, end: datetime) -> pd.DataFrame:
    """Total demand and generation by interval start, for the intervals that every meter covers."""
    parameters = {
        "first": first,
        "end": end if _is_metered(db, site) else first,
        "impossible": sorted(IMPOSSIBLE),
    }
    return db.execute(_ACTUALS, parameters).df().set_index("starts_at")


def _is_metered(db: Connection, site: Site) -> bool:
    """False if a plant has a regional forecast but no meter, so the meters miss part of the flow."""
    return set(site.stand_ins) <= {
        name for (name,) in db.execute("select series from core_series").fetchall()
    }


def stored_plans(db: Connection, first: datetime, end: datetime) -> pd.DataFrame:
    """The rows of the plans issued from `first` until before `end`, each with its plan's starting charge."""
    query = """
        select plans.*, coalesce(start_kwh, 0) as start_kwh
        from out_plans as plans join out_plan_summaries using (issued_at)
        where issued_at >= ? and issued_at < ? order by issued_at, plans.starts_at
    """
    return db.execute(query, [first, end]).df()


def planned_issues(db: Connection, month: Month) -> dict[pd.Timestamp, bool]:
    """For each issue of the month with a stored result, feasible or not, whether it was planned live."""
    rows = db.execute(
        "select issued_at, live from out_plan_summaries where month = ?", [month.first_day]
    ).df()
    return dict(zip(rows.issued_at, rows.live, strict=True))
