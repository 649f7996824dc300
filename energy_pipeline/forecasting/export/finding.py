"""A series' newest model, and an issue of it to serve as the worked example."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples, ForecastContext
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.model_names import PROFILE
from energy_pipeline.forecasting.export.estimators import can_export
from energy_pipeline.forecasting.features.fallback import is_night
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.pipeline.planning import plan_run
from energy_pipeline.forecasting.pipeline.scratch import temporary_scratch
from energy_pipeline.forecasting.pipeline.series_predictor import looks_back_to
from energy_pipeline.forecasting.prediction.losses import curtailed_to, running_share
from energy_pipeline.forecasting.prediction.predicting import limits_of, predict
from energy_pipeline.forecasting.training.fitting import load_fit
from energy_pipeline.forecasting.training.forecaster import Fit, Forecaster
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import Connection, scalar

HOW_TO_FIT = "Fit one with  energy-pipeline run  or  energy-pipeline backfill"
NEWEST = "select cutoff, file from core_models where forecast = ? and series = ? order by cutoff desc limit 1"
# The model's latest issue among those that needed the fewest fallbacks.
ISSUE = """
    select issued_at from out_forecasts where forecast = ? and series = ? and issued_at >= ?
    group by issued_at order by count(fallback), issued_at desc limit 1
"""


@dataclass(frozen=True)
class StoredModel:
    forecast: str
    series: str
    cutoff: pd.Timestamp
    issue: pd.Timestamp
    fit: Fit
    forecaster: Forecaster


@dataclass(frozen=True)
class WorkedExample:
    examples: Examples  # with NaN for an unknown feature
    running: Floats
    limits: tuple[float, float]
    mean: Floats  # from the pipeline's own code; NaN where that uses the profile, or expects curtailment


def newest_model(project: Project, series: str, forecast: str) -> StoredModel:
    """The series' newest stored model. Raises InputError, with the cause, if it cannot be exported."""
    if not project.warehouse.path.exists():
        raise InputError(f"{project.home}: there is no model yet. {HOW_TO_FIT}")
    with project.warehouse.reading() as db:
        if not (newest := db.execute(NEWEST, [forecast, series]).fetchone()):
            raise InputError(_why_none(db, series, forecast))
        cutoff, file = newest
        issue = scalar(db, ISSUE, [forecast, series, cutoff])
    fit = load_fit(project.models / file)
    if fit.forecaster is None:
        raise InputError(
            f"{series} has no fitted model to export: with {fit.summary.fallback}, its forecast is a "
            "fallback. Export it once it has more readings and a model."
        )
    if asked := [name for name, share in fit.forecaster.series_shares.items() if share > 0]:
        raise InputError(
            f"The model of {series} uses {' and '.join(asked)}, which cannot be exported. "
            f"Take that out of {project.site.file} and run again."
        )
    if unsupported := [m.name for m in fit.forecaster.ensemble.members if not can_export(type(m.estimator))]:
        others = ", ".join(name for name, model in MODELS.items() if can_export(model))
        raise InputError(
            f"The model of {series} uses {' and '.join(unsupported)}, which cannot be exported. "
            f"Give the series  models:  in {project.site.file} and run again. These can be: {others}."
        )
    if issue is None:
        raise InputError(
            f"The newest model of {series} has issued no forecast yet. Finish the run that fitted it."
        )
    return StoredModel(forecast, series, pd.Timestamp(cutoff), pd.Timestamp(issue), fit, fit.forecaster)


def _why_none(db: Connection, series: str, forecast: str) -> str:
    fitted = scalar(db, "select list(distinct series) from core_models where forecast = ?", [forecast])
    if not fitted:
        return f'The forecast "{forecast}" has no model yet. {HOW_TO_FIT}'
    derived = "select count(*) from core_series where series = ? and role != 'measured'"
    if scalar(db, derived, [series]):
        return f"{series} has no model of its own: it is worked out from other series. Export those instead."
    return f'No series "{series}" has a model. {suggest(series, fitted)}'


def worked_example(project: Project, model: StoredModel) -> WorkedExample:
    """Rebuilds the features and the forecast of the model's issue, from what was known then."""
    site, forecaster, moment = project.site, model.forecaster, int(model.issue.timestamp())
    with temporary_scratch(project.home) as scratch:
        plan = plan_run(
            project, Scope(site, at=model.issue, only=model.forecast), None, scratch, model.series
        )
        if not any(model.series in period.at_end for period in plan.periods):
            raise InputError(f"The readings that the model of {model.series} rests on are gone. {HOW_TO_FIT}")
        history, shared = plan.scratch.history(model.series), plan.scratch.shared()
        timeline, weather_forecasts = shared.timeline, shared.weather_forecasts
    index = ForecastIndex.at(
        pd.DatetimeIndex([model.issue]), site.forecasts[model.forecast], site.timezone, timeline
    )
    first = looks_back_to(forecaster, history, timeline, int(model.cutoff.timestamp()))
    context = ForecastContext(timeline, history, history.as_of(moment), weather_forecasts, moment, first)
    encoded = forecaster.encoder(context, index)
    levels = Levels.of(site.levels(model.forecast))
    predictions = predict(model.fit, history, timeline, weather_forecasts, index, levels, first)
    return WorkedExample(
        encoded.examples,
        running=running_share(history, timeline, index) * ~is_night(context, encoded.past),
        limits=limits_of(history, forecaster),
        mean=np.where(
            (predictions.model == PROFILE) | np.isfinite(curtailed_to(history, timeline, index)),
            np.nan,
            predictions.mean,
        ),
    )
