"""The readings that planning takes from the warehouse. Sums are in decimals, so that no order matters."""

from datetime import datetime, timedelta

import pandas as pd

from energy_pipeline.plan.carried_state import STATE_MARGIN, Measurements
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Scales
from energy_pipeline.plan.scales import usual_scales
from energy_pipeline.quality.masks.reasons import IMPOSSIBLE
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import Connection

HISTORY = timedelta(days=365)
MIN_HISTORY = timedelta(days=1)
FLOWS = ["demand_kw", "generation_kw", "curtailable_kw"]
# By quantity: the least and the most that a reading of a device's state can be.
POSSIBLE = {"charge": (0, 100), "temperature": (-50, 200), "plugged": (0, 1)}

_FLOWS = ", ".join(
    f"sum(try_cast({name.removesuffix('_kw')} * kw as decimal(18, 6)))::double as {name}" for name in FLOWS
)

# A total counts only the meters that had reported by $moment, so adding a meter does not change past scales.
_HISTORY = f"""
    with totals as (
        select starts_at, {_FLOWS}, countif(demand != 0) as users, countif(generation != 0) as plants
        from (select *, value as kw from readings_known_at($moment)) join meters using (series)
        where quantity = 'power' and value is not null and starts_at >= $first
        group by starts_at
    )
    select starts_at, if(users = max(users) over (), demand_kw, null) as demand_kw,
        if(plants = max(plants) over (), generation_kw, null) as generation_kw
    from totals order by starts_at
"""

_NET_POWER = """
    select epoch(starts_at) as start, epoch(known_at) as known_at, epoch(masked_at) as masked_at,
        countif(generation != 0) as plants,
        sum(try_cast((demand - generation) * value as decimal(18, 6)))::double as net_kw
    from core_readings join meters using (series)
    where $wanted and quantity = 'power' and value is not null and starts_at >= $first and starts_at < $end
    group by all order by all
"""

# Each reading as it was delivered, and not its step's mean. One over an interval stands for its middle.
_STATES = """
    select device, quantity, (epoch(starts_at) + epoch(ends_at)) / 2 as "at", epoch(known_at) as known_at,
        value, 'nan'::double as until
    from raw_readings join state_series using (series, quantity)
    where left_out is null and value between least and most and starts_at >= $first and starts_at < $end
        and quantity in $quantities
    qualify row_number() over (partition by device, starts_at order by delivery desc, line desc) = 1
    union all
    select device, quantity, epoch(observed_at), epoch(known_at), value, coalesce(epoch(until), 'nan')
    from raw_device_states where observed_at >= $first and observed_at < $end
    order by all
"""

_DEVICE_METERS = """
    select device, epoch(starts_at) as start, epoch(starts_at) + $step as "end", value as kw,
        epoch(known_at) as known_at
    from core_readings join device_meters using (series)
    where quantity = 'power' and value is not null and mask_reason is distinct from 'impossible'
        and starts_at >= $first and starts_at < $end
    order by all
"""

# As in a bill: the measured value, unless it is corrected, missing or impossible.
_READ = """
    select series, starts_at, coalesce(corrected_value, if(mask_reason in $impossible, null, value),
        clean_value) as kw
    from core_readings
    where quantity = 'power' and starts_at >= $first and starts_at < $end and kw is not null
"""
_ACTUALS = f"select starts_at, {_FLOWS} from ({_READ}) join meters using (series) group by all order by all"
_STAND_INS = f"""
    with unread as (
        select series, starts_at, arg_max(mean, issued_at) as kw
        from out_forecasts semi join meters using (series) anti join ({_READ}) using (series, starts_at)
        where forecast = $forecast and month = $month and starts_at >= $first and starts_at < $end
        group by all
    )
    select starts_at, {_FLOWS} from unread join meters using (series) group by all order by all
"""


def scales(db: Connection, meters: Meters, prices: PriceList, month: Month) -> Scales | None:
    """The scales from the year before `month`, as known at its start. None with under a day of data."""
    start = month.start(prices.site.timezone)
    meters.register(db)
    past = db.execute(_HISTORY, {"moment": start, "first": start - HISTORY}).df()
    past = past[past.demand_kw.notna()]
    if len(past) * prices.site.step < MIN_HISTORY:
        return None
    import_price = prices.final(pd.DatetimeIndex(past.starts_at)).import_
    return usual_scales(past.demand_kw.to_numpy(float), past.generation_kw.to_numpy(float), import_price)


def measurements(db: Connection, meters: Meters, month: Month, until: datetime | None = None) -> Measurements:
    """Those around a month. Only what the plans use is there, so that other readings change no hash."""
    site = meters.site
    assert site.plan
    devices, start = site.plan.all_devices, month.start(site.timezone)
    around = {"first": start - STATE_MARGIN, "end": until or month.end(site.timezone)}
    read = [
        (name, own.state_series, own.quantity, *POSSIBLE[own.quantity])
        for name, own in devices.items()
        if own.quantity
    ]
    for table, rows, columns in (
        ("state_series", read, ["device", "series", "quantity", "least", "most"]),
        ("device_meters", [(name, own.series) for name, own in devices.items()], ["device", "series"]),
    ):
        db.register(
            table,
            pd.DataFrame(rows, columns=columns).astype(
                dict.fromkeys(columns[:3], "str") | dict.fromkeys(columns[3:], float)
            ),
        )
    meters.register(db)
    has_peak = bool(site.tariff and site.tariff.peak_charge) and meters.are_all_measured
    return Measurements(
        states=db.execute(_STATES, around | {"quantities": list(POSSIBLE)}).df(),
        meters=db.execute(_DEVICE_METERS, around | {"step": site.grid.seconds}).df(),
        power=db.execute(_NET_POWER, around | {"wanted": has_peak, "first": start}).df(),
    )


def actuals(db: Connection, meters: Meters, first: datetime, end: datetime) -> pd.DataFrame:
    """FLOWS by interval start, of the meters that have a reading then."""
    meters.register(db)
    parameters = {"first": first, "end": end, "impossible": sorted(IMPOSSIBLE)}
    return db.execute(_ACTUALS, parameters).df().set_index("starts_at")


def stand_in_forecasts(
    db: Connection, meters: Meters, month: Month, first: datetime, end: datetime
) -> pd.DataFrame:
    """The same of the meters that have none, from their latest forecast."""
    assert meters.site.plan
    meters.register(db)
    parameters = {"first": first, "end": end, "impossible": sorted(IMPOSSIBLE), "month": month.first_day}
    return (
        db.execute(_STAND_INS, parameters | {"forecast": meters.site.plan.forecast})
        .df()
        .set_index("starts_at")
    )
