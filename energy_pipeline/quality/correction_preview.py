"""What a correction would change, and whether its value can be true."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from energy_pipeline.durations import HOUR_US
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.quality.limits import value_limits
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.site.settings import Site
from energy_pipeline.site.units import standard_unit
from energy_pipeline.warehouse.database import records
from energy_pipeline.warehouse.findings import listed

UNUSUAL = 2  # times the highest reading
SHOWN = 10
STORED = """
    with own as (
        select *, epoch_us(starts_at) + $step > $start and epoch_us(starts_at) < $end as is_within
        from core_readings join core_series using (series)
        where series in $names::varchar[]
            and quantity = coalesce($quantity, if(kind = 'sensor', 'temperature', 'power'))
    )
    select series, quantity, coalesce(max(abs(clean_value)), 0) as record,
        count(coalesce(corrected_value, value)) filter (is_within) as count,
        avg(coalesce(corrected_value, value)) filter (is_within) as mean
    from own group by all order by series
"""
CLOSED = """
    select distinct strftime(billed_in, '%Y-%m') as closed from closed_statements
    where epoch_us(timezone($zone, billed_in::timestamp)) < $end
        and epoch_us(timezone($zone, billed_in + interval 1 month)) > $start
    order by closed
"""


def preview_lines(project: Project, period: OperatorPeriod) -> list[str]:
    """Raises InputError for a value that the series cannot have, or a time that has not come."""
    site, span = project.site, {"start": period.start, "end": period.end}
    if period.value is not None and period.end > datetime.now(UTC).timestamp() * 1e6:
        raise InputError("The correction was not entered: its time has not passed yet.")
    with project.warehouse.reading() as db:
        measured = db.execute("select series from core_series where role = 'measured'").fetchall()
        asked = {
            "names": [name for (name,) in measured if period.names(name)],
            "quantity": period.quantity or None,
        }
        found = records(db, STORED, span | asked | {"step": site.grid.seconds * 10**6})
        closed = [month for (month,) in db.execute(CLOSED, span | {"zone": site.timezone}).fetchall()]
    lines = [line for stored in found for line in _of_series(site, period, stored)]
    reached = f"It reaches into {listed(closed)}, closed already. The difference is billed as a correction."
    return (lines[:SHOWN] or [f"{period.series} has no such readings yet."]) + [reached] * bool(closed)


def _of_series(site: Site, period: OperatorPeriod, stored: dict[str, Any]) -> Iterator[str]:
    name, quantity, count, value = stored["series"], stored["quantity"], stored["count"], period.value
    unit, record = standard_unit(quantity), stored["record"]

    def said(mean: float, hours: float) -> str:
        return f"{mean * hours:,.3f} kWh" if quantity == "power" else f"{mean:,.3f} {unit}"

    before = (
        f"{said(stored['mean'], count * site.grid.hours)} in {count:,} interval{'s' * (count != 1)}"
        if count
        else "no reading"
    )
    if value is None:
        yield f"{name} has {before} then. That time is excluded, and bills use an estimate."
        return
    [lowest], [highest] = value_limits(quantity, site.settings_of(name), np.array([record]))
    if not lowest <= value <= highest:
        raise InputError(
            f"The correction was not entered: {name} cannot have read {value:,.3f} {unit}. It can read from "
            f"{lowest:,.6g} to {highest:,.6g}, by its kind and its capacity_kw or else its readings."
        )
    yield f"{name} has {before} then. That becomes {said(value, (period.end - period.start) / HOUR_US)}."
    if abs(value) > UNUSUAL * record > 0:
        yield f"Check the figure: it is {value:,.3f} {unit}, and the highest reading {record:,.3f}."
