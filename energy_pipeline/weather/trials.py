"""Measures how much local weather improves the demand forecast (Nespoli et al. 2019, table 1)."""

import numpy as np
import pandas as pd

from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.feeds import Upstream
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.timeline import timestamps
from energy_pipeline.forecasting.prediction.predicting import predict
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.fitting import TrainingConfig, clusters_of, fit_group
from energy_pipeline.weather.network import (
    LOCAL_TEMPERATURE,
    FittedNetwork,
    align,
    as_vintages,
    solar_forecast,
)


def compare_temperature_inputs(
    demand: History,
    fitted_network: FittedNetwork,
    upstream: Upstream,
    config: TrainingConfig,
    index: ForecastIndex,
) -> pd.DataFrame:
    """Forecast demand with the raw, the corrected and the kriged temperature, each by its own model.

    Returns rows of out_demand_trials, or an empty frame if there is too little history to fit.
    """
    timeline, cutoff = upstream.timeline, upstream.cutoff
    keys, values = align([upstream.forecasts[name] for name in fitted_network.kept])
    extra_inputs = {
        "raw": {},
        "corrected": {LOCAL_TEMPERATURE: as_vintages(keys, fitted_network.unsmoothed(values))},
        "kriged": {LOCAL_TEMPERATURE: as_vintages(keys, fitted_network.kriged(values))},
    }
    shared, trials = upstream.weather_forecasts.plus(solar_forecast(upstream)), []
    for name, vintages in extra_inputs.items():
        weather_forecasts = shared.plus(vintages)
        known = weather_forecasts.known(cutoff, int(timeline.index(np.array(cutoff))) + timeline.steps(24))
        context = ForecastContext(timeline, demand, demand.as_of(cutoff), known, cutoff)
        [fit] = fit_group([context], config, [clusters_of(context, config) or Clusters.single()], {})
        if fit.forecaster is None:
            return pd.DataFrame()
        rows = {
            "temperature": name,
            "issued_at": timestamps(index.issued),
            "starts_at": timestamps(timeline.time(index.target)),
            "mean_kw": predict(fit, demand, timeline, weather_forecasts, index, config.levels).mean,
        }
        trials.append(pd.DataFrame(rows).dropna())
    return pd.concat(trials)
