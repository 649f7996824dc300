"""Arrays as the columns of warehouse tables."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from energy_pipeline.quality.masks.gridded import UNMASKED, GriddedSeries
from energy_pipeline.quality.masks.power_curve import PowerCurve
from energy_pipeline.quality.masks.reasons import REASONS
from energy_pipeline.quality.masks.turbine import TurbineMasks, margin
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.rows import ALWAYS, NEVER, Rows

POINTS_PER_REASON = 250
NORMAL_POINTS = 1000


def times(microseconds: np.ndarray) -> pa.Array:
    """Timestamps, with null for NEVER and ALWAYS."""
    missing = (microseconds == NEVER) | (microseconds == ALWAYS)
    return pa.array(microseconds, pa.timestamp("us", "UTC"), mask=missing)


def reasons(codes: np.ndarray) -> pa.Array:
    return pa.array(list(REASONS)).take(pa.array(codes, mask=codes == UNMASKED))


def readings_table(series: str, quantity: str, gridded: GriddedSeries) -> pa.Table:
    """One quantity of a series, as rows of core_readings."""
    gridded = gridded.copy()  # a view of one month would keep the whole series in memory until it is written
    return pa.table(
        {
            "series": pa.repeat(series, len(gridded)),
            "quantity": pa.repeat(quantity, len(gridded)),
            "starts_at": times(gridded.steps.start(gridded.number)),
            "value": pa.array(gridded.value, from_pandas=True),
            "clean_value": pa.array(gridded.clean, from_pandas=True),
            "mask_reason": reasons(gridded.reason),
            "known_at": times(gridded.known),
            "masked_at": times(gridded.masked),
            "repaired_at": times(gridded.repaired),
            "corrected_value": pa.array(gridded.corrected, from_pandas=True),
            "estimated": gridded.estimated,
        }
    )


def curve_table(series: str, curve: PowerCurve) -> pa.Table:
    """A power curve, with the range of power that counts as normal at each wind speed."""
    reach = margin(curve.spread, curve.rated)
    columns = {
        "wind_speed": curve.speed,
        "low_kw": curve.median - reach,
        "median_kw": curve.median,
        "high_kw": curve.median + reach,
    }
    return pa.table({"series": pa.repeat(series, len(curve.speed)), **columns})


def points_table(series: str, power: Rows, turbine: TurbineMasks, month: date, rows: slice) -> pa.Table:
    """For core_curve_points: a sample of a month's `rows` for each mask reason, and for none."""
    paired, reason = rows.start + np.flatnonzero(~np.isnan(turbine.speed[rows])), turbine.reasons
    counts = np.bincount(reason[paired])
    samples = [paired[:0]]
    for code in np.flatnonzero(counts):
        most = NORMAL_POINTS if code == UNMASKED else POINTS_PER_REASON
        samples.append(paired[reason[paired] == code][:: -(-counts[code] // most)])
    sampled = np.concatenate(samples)
    return pa.table(
        {
            "series": pa.repeat(series, len(sampled)),
            "starts_at": times(power.start[sampled]),
            "wind_speed": turbine.speed[sampled],
            "power_kw": power.value[sampled],
            "mask_reason": reasons(reason[sampled]),
            "readings": counts[reason[sampled]],
            "month": pa.repeat(month, len(sampled)),
        }
    )


def stops_table(series: str, stops: Sequence[OperatorPeriod]) -> pa.Table:
    moments = pa.timestamp("us", "UTC")
    return pa.table(
        {
            "series": pa.repeat(series, len(stops)),
            "starts_at": pa.array([stop.start for stop in stops], moments),
            "ends_at": pa.array([stop.end for stop in stops], moments),
            "note": pa.array([stop.note or None for stop in stops], pa.string()),
            "announced_at": pa.array([stop.announced for stop in stops], moments),
        }
    )
