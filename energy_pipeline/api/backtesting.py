"""`backtest`: out-of-sample scores of several models on one series."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import pandas as pd

from energy_pipeline.api.arguments import as_moment
from energy_pipeline.api.calls import reporting
from energy_pipeline.api.passed_models import named_models
from energy_pipeline.api.scoring import SCORES, score_models
from energy_pipeline.api.series_site import SERIES, SeriesSite, series_site
from energy_pipeline.durations import DAY, SECOND
from energy_pipeline.errors import ArgumentError
from energy_pipeline.forecasting.training.preparation import MIN_DAYS
from energy_pipeline.site.clock import Month, midnight
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.series import Kind

MIN_TRAINING_DAYS = MIN_DAYS + 4  # so that a few masked days still leave enough for a model
MAX_TESTED_DAYS = 365
USUAL_MODELS = ("naive", "linear", "lightgbm")


def backtest(
    readings: pd.Series,
    models: Sequence[Any] | None = None,
    *,
    horizon: str | timedelta = "24h",
    start: str | date | None = None,
    kind: Kind = "demand",
    weather: pd.DataFrame | None = None,
    timezone: str | None = None,
    country: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    capacity_kw: float | None = None,
) -> pd.DataFrame:
    """Replays the past with each model alone, and scores all of them on the same intervals.

    Models are fitted at `start` and at each month's start after it, on the readings known by then.
    A forecast is issued daily at the local time of `start`, or more often if the horizon is under a day.

    Args:
        readings: Mean kW (degC for a sensor), indexed by the start of each interval.
        models: Names of built-in models or plugins, scikit-learn regressors, or subclasses of `Estimator`
            or `SeriesModel`. By default naive, linear and lightgbm.
        horizon: How far each forecast reaches, like "24h".
        start: The first issue, in local time unless it has an offset. By default the last third of the
            readings is tested, up to a year, from a midnight that leaves at least 14 days to learn from.
        kind: As for `forecast`, as are the arguments below.
        weather: Without a column issued_at it counts as always known, which flatters the scores.
        timezone: The zone of the local calendar, and of an index without one.
        country: An ISO code like "DK", for public holidays.
        latitude: Degrees north.
        longitude: Degrees east.
        capacity_kw: The most that the plant or connection can give.

    Returns:
        A row for each model, in the order given. The columns are nrmse and mase (ratios), rmse, mae, bias
        and pinball (in the readings' unit), cover80 and cover95 (shares of readings within those intervals),
        intervals (how many were scored) and fallback (the share that no model could forecast).

    Raises:
        InputError: For a bad argument, or too few readings. It is also a ValueError.

    Example:
        ep.backtest(readings, models=["linear", Ridge()], timezone="Europe/Vienna")
    """
    with (
        reporting() as doubts,
        named_models(USUAL_MODELS if models is None else models, sensor=kind == "sensor") as names,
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
        first = _default_start(site) if start is None else _given_start(site, start)
        project = site.issuing_from(first)
        zone, last = project.site.timezone, site.end - SECOND
        months = tuple(Month.of(first, zone).through(Month.of(last, zone)))
        scores = score_models(project, Scope(project.site, months, span=(first, last), now=site.end), names)
        scores = scores[scores["series"] == SERIES].set_index("model")[SCORES]
        if scores.empty or scores["fallback"].min() == 1:
            raise ArgumentError(
                f"readings: no model could be fitted for issues from {first.tz_convert(zone):%Y-%m-%d} on. "
                f"It takes {MIN_DAYS} days of earlier readings that vary and are not masked as faulty."
            )
        if share := scores["fallback"].max():
            doubts.append(
                f"{share:.0%} of the scored intervals are a fallback, which is the same for every "
                "model. There was too little history or no weather for them."
            )
        return scores


def _default_start(site: SeriesSite) -> pd.Timestamp:
    settings, count = site.project.site, len(site.starts)
    per_day = DAY // settings.step
    learnt = max(2 * count // 3, count - MAX_TESTED_DAYS * per_day, MIN_TRAINING_DAYS * per_day)
    if learnt < count:
        day = (site.starts[learnt] - SECOND).tz_convert(settings.timezone).date() + DAY
        if (first := midnight(day, settings.timezone)) < site.end:
            return first
    raise ArgumentError(
        f"readings: {count / per_day:.1f} days are too few for a backtest, which learns from "
        f"{MIN_TRAINING_DAYS} days and tests on those after. Pass at least {MIN_TRAINING_DAYS + 2}."
    )


def _given_start(site: SeriesSite, start: str | date) -> pd.Timestamp:
    settings = site.project.site
    first = settings.grid.ceil(as_moment("start", start, settings.timezone))
    if not site.starts[0] < first < site.end:
        since, until = (
            f"{t.tz_convert(settings.timezone):%Y-%m-%d %H:%M}" for t in (site.starts[0], site.end)
        )
        raise ArgumentError(f"start: {start} is not within the readings, which run from {since} to {until}.")
    return first
