"""`forecast`: what follows a series of readings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.api.calls import reporting
from energy_pipeline.api.passed_models import named_models
from energy_pipeline.api.series_site import SERIES, SeriesSite, series_site
from energy_pipeline.durations import DAY
from energy_pipeline.errors import ArgumentError
from energy_pipeline.forecasting.data.model_names import PROFILE
from energy_pipeline.forecasting.training.preparation import MIN_DAYS, TOO_LITTLE_HISTORY
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.forecasts import LONGEST_HORIZON
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.series import Kind
from energy_pipeline.steps import update_forecasts

ISSUE = """
    select starts_at, mean, levels, quantiles, model, fallback from out_forecasts
    where series = ? order by starts_at
"""
REMEDIES = {
    TOO_LITTLE_HISTORY: f"A model of its own needs at least {MIN_DAYS} days of readings.",
    "missing weather": "Pass weather that reaches the end of the horizon.",
}


def forecast(
    readings: pd.Series,
    horizon: str | timedelta = "24h",
    *,
    kind: Kind = "demand",
    weather: pd.DataFrame | None = None,
    timezone: str | None = None,
    country: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    capacity_kw: float | None = None,
    models: Sequence[Any] | None = None,
) -> pd.DataFrame:
    """Forecasts what follows the last reading, with the pipeline's masks, models and calibration.

    Models learn from all of the readings. With under ten days of them, the forecast is that of a general
    model for new meters, and a warning says so.

    Args:
        readings: Mean kW (degC for a sensor), indexed by the start of each interval. Gaps are allowed.
        horizon: How far to forecast, like "90min", "24h" or "7d", up to 16 days. "tomorrow" reaches to the
            end of the next local day.
        kind: "demand", "net" (which may be negative), "solar", "wind", "generation" or "sensor".
        weather: Past and expected weather, indexed like the readings, at any step. Known columns are
            temperature (degC), irradiance (W/m2), cloud_cover and humidity (%), pressure (hPa), wind_speed,
            wind_u and wind_v (m/s), and wind_direction (degrees). A column issued_at says when each row was
            known.
        timezone: The zone of the local calendar, and of an index without one. By default the index's own.
        country: An ISO code like "DK" or "DE-BY", for public holidays.
        latitude: Degrees north, for the sun's position.
        longitude: Degrees east.
        capacity_kw: The most that the plant or connection can give.
        models: The candidates, from which cross-validation chooses or blends: names of built-in models or
            plugins, scikit-learn regressors, or subclasses of `Estimator` or `SeriesModel`. By default
            those of a site's standard effort.

    Returns:
        A row for each step of the readings within the horizon, on its UTC start, in the readings' unit.
        The columns are mean and the quantiles q0.025, q0.1, q0.25, q0.5, q0.75, q0.9 and q0.975.

    Raises:
        InputError: For a bad argument. It is also a ValueError.

    Example:
        ep.forecast(readings, "48h", timezone="Europe/Vienna", country="AT")
    """
    with (
        reporting() as doubts,
        named_models(models, sensor=kind == "sensor") as names,
        series_site(
            readings,
            doubts,
            horizon=horizon,
            kind=kind,
            weather=weather,
            timezone=timezone,
            capacity_kw=capacity_kw,
            country=country,
            latitude=latitude,
            longitude=longitude,
        ) as site,
    ):
        edges = _edges(site)
        reach = min(edges[-1] - site.end, LONGEST_HORIZON)
        project = replace(site, horizon=reach).issuing_from(site.end, models=tuple(names.values()) or None)
        update_forecasts(project, Scope(project.site, at=site.end))
        rows = project.warehouse.frame(ISSUE, [SERIES])
        if rows.empty:
            raise ArgumentError(
                "readings: all values are masked as faulty. Check kind, capacity_kw and the unit."
            )
        doubts += _fallbacks(rows)
        return _frame(rows, edges)


def _edges(site: SeriesSite) -> pd.DatetimeIndex:
    """The starts of the result's rows, and the end of the last. Local days may have 23 or 25 hours."""
    zone, start, step = site.project.site.timezone, site.end, site.reading_step
    today = start.tz_convert(zone).date()
    reach = site.horizon if isinstance(site.horizon, timedelta) else midnight(today + 2 * DAY, zone) - start
    if step == DAY and start == midnight(today, zone):
        days = -(-reach // DAY) if isinstance(site.horizon, timedelta) else 2
        return pd.DatetimeIndex([midnight(today + n * DAY, zone) for n in range(days + 1)]).as_unit("us")
    return pd.date_range(start, periods=-(-reach // step) + 1, freq=step, unit="us")


def _frame(rows: pd.DataFrame, edges: pd.DatetimeIndex) -> pd.DataFrame:
    """Readings coarser than an hour were forecast by the hour, and are averaged back to their own step."""
    columns = ["mean", *(f"q{level:g}" for level in rows["levels"].iloc[0])]
    frame = pd.DataFrame(np.column_stack([rows["mean"], np.stack(rows["quantiles"])]), columns=columns)
    means = frame.groupby(edges.searchsorted(rows["starts_at"], side="right") - 1).mean()
    return means.reindex(range(len(edges) - 1)).set_axis(edges[:-1].rename("starts_at"))


def _fallbacks(rows: pd.DataFrame) -> Iterator[str]:
    for (reason, is_profile), own in rows.groupby(["fallback", rows["model"] == PROFILE]):
        effect = "is the fallback for new meters" if reason == TOO_LITTLE_HISTORY else "has wider intervals"
        effect = "is the fallback, the recent daily profile" if is_profile else effect
        share = "The forecast" if len(own) == len(rows) else f"{len(own) / len(rows):.0%} of the forecast"
        yield f"{share} {effect}, because of {reason}. {REMEDIES.get(reason, '')}".rstrip()
