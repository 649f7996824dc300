"""What `compare` does: backtests of several models on a site's own data, in a temporary home."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from energy_pipeline.api.arguments import checking
from energy_pipeline.api.running import outside_readings
from energy_pipeline.api.scoring import score_models
from energy_pipeline.errors import ArgumentError, InputError, explaining_full_disk
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.training.candidates import SENSOR_MODELS, look_up_model
from energy_pipeline.ingest.sources.regional import update_regional
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.steps import update_data
from energy_pipeline.warehouse.copying import copy_between_writes
from energy_pipeline.weather.loading import has_sensors

log = logging.getLogger(__name__)

FETCHED_WEATHER = "from core_weather where place = 'open_meteo' and starts_at >= ? and starts_at < ? limit 1"


def compare_models(
    project: Project, months: list[Month], models: Sequence[str], forecast: str | None
) -> pd.DataFrame:
    """Scores by forecast, series and model. With a model that is only for sensors, they alone are scored."""
    site = project.site
    if not site.forecasts:
        raise InputError(f"{site.file}: there is no forecast to compare models on. Add one under  forecasts:")
    site.require_forecast(forecast)
    with checking("--model"):
        for name in models:
            look_up_model(name, sensor=has_sensors(site))
    running = Month.of(pd.Timestamp.now("UTC"), site.timezone)
    if not (begun := [month for month in months if month <= running]):
        raise ArgumentError(f"{months[0]} has not begun. A comparison replays the past.")

    with tempfile.TemporaryDirectory(prefix="energy-pipeline-") as home, explaining_full_disk(home):
        copy = replace(project, home=Path(home))
        if project.warehouse.path.exists():  # it may hold weather that no file has
            copy_between_writes(project.warehouse, copy.warehouse)
        if site.regional:
            update_regional(copy)
        update_data(copy)
        if message := outside_readings(copy, begun):
            raise ArgumentError(message)
        _warn_of_unfetched_weather(copy, begun)
        scores = score_models(
            copy,
            Scope(site, tuple(begun), only=forecast),
            {name: name for name in models},
            sensors_only=any(name in SENSOR_MODELS and name not in MODELS for name in models),
        )
    if scores.empty:
        raise ArgumentError(
            f"No forecast issued from {begun[0]} to {begun[-1]} has a reading to be scored on."
        )
    return scores


def _warn_of_unfetched_weather(project: Project, months: list[Month]) -> None:
    zone = project.site.timezone
    for month in months if project.site.open_meteo else ():
        if project.warehouse.frame(FETCHED_WEATHER, [month.start(zone), month.end(zone)]).empty:
            log.warning(
                "No weather from Open-Meteo is stored for %s, and compare fetches none. Backfill it first.",
                month,
            )
