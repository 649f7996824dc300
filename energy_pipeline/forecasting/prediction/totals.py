"""Reconciliation: makes the forecasts of totals and of their parts add up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from energy_pipeline.forecasting.calibration.error_forest import ErrorForest
from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.model_names import SUM
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.prediction.joint_errors import total_cases
from energy_pipeline.forecasting.prediction.predicting import Predictions


def total_of(
    parts: Sequence[Predictions],
    forest: ErrorForest | None,
    index: ForecastIndex,
    timeline: Timeline,
    levels: Levels,
) -> Predictions:
    """The sum of the parts' means, with an interval from `forest`, which `joint_errors` gives.

    The total's error is modelled in units of the width that independent parts would give. So a part
    whose interval has widened since the cutoff widens the total's too.
    """
    means = np.array([part.mean for part in parts])
    has_forecast = np.isfinite(means)
    mean = np.where(has_forecast.any(axis=0), np.nansum(means, axis=0), np.nan)
    # Parts without a forecast count for nothing, so that a meter added later changes no earlier issue.
    quantiles = sum(np.nan_to_num(part.quantiles) for part in parts) + np.zeros_like(parts[0].quantiles)
    several = has_forecast.sum(axis=0) > 1
    if several.any() and forest:
        width = np.sqrt(sum(np.nan_to_num(levels.width(part.quantiles)) ** 2 for part in parts))
        offsets = forest(total_cases(mean, index.issued, timeline.time(index.target)))
        # Clipped to the sums of the parts' outer quantiles: perfectly correlated errors are the worst case,
        # and the parts' own limits still hold.
        joint = np.clip(mean[:, None] + width[:, None] * offsets, quantiles[:, :1], quantiles[:, -1:])
        quantiles = np.where(several[:, None], joint, quantiles)
    has_fallback = (np.array([part.fallback.astype(bool) for part in parts]) & has_forecast).any(axis=0)
    return Predictions(
        mean,
        quantiles,
        np.full(len(mean), SUM, object),
        np.where(has_fallback, "a part's fallback", np.array(None)),
    )


def reconcile_demand(
    whole: Predictions, base: Predictions, controllable: Predictions
) -> tuple[Predictions, Predictions]:
    """A demand's base and controllable forecasts, shifted so that their means add up to that of `whole`."""
    controllable = _moved_to(controllable, np.minimum(controllable.mean, np.abs(whole.mean)))
    return _moved_to(base, whole.mean - controllable.mean), controllable


def reconcile_turbine(whole: Predictions, own_use: Predictions) -> tuple[Predictions, Predictions]:
    """A turbine's production and own use, such that their difference is its net forecast `whole`."""
    own_use = _moved_to(own_use, np.maximum(own_use.mean, -whole.mean))
    return replace(whole, mean=whole.mean + own_use.mean, quantiles=whole.quantiles.clip(0)), own_use


def _moved_to(predictions: Predictions, mean: Floats) -> Predictions:
    quantiles = predictions.quantiles + (mean - predictions.mean)[:, None]
    return replace(
        predictions, mean=mean, quantiles=np.maximum(quantiles, np.minimum(predictions.quantiles[:, :1], 0))
    )
