"""What local weather is worth to the demand forecast (Nespoli et al. 2019, table 1)."""

import numpy as np
import pandas as pd

from energy_pipeline.forecast.examples import Backdrop
from energy_pipeline.forecast.feeds import Upstream
from energy_pipeline.forecast.fitting import Brief, fit_group
from energy_pipeline.forecast.history import History
from energy_pipeline.forecast.predicting import predict
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.forecast.timeline import timestamps
from energy_pipeline.weather.network import LOCAL_TEMPERATURE, Survey, as_track, side_by_side, solar_forecast


def try_temperatures(
    demand: History, survey: Survey, upstream: Upstream, brief: Brief, asked: Questions
) -> pd.DataFrame:
    """The forecasts of three models that are fitted at the cutoff and differ only in their temperature."""
    timeline, cutoff = upstream.timeline, upstream.cutoff
    keys, values = side_by_side([upstream.forecasts[name] for name in survey.kept])
    offers = {
        "raw": {},
        "corrected": {LOCAL_TEMPERATURE: as_track(keys, survey.unsmoothed(values))},
        "kriged": {LOCAL_TEMPERATURE: as_track(keys, survey.kriged(values))},
    }
    shared, trials = upstream.outlook.plus(solar_forecast(upstream)), []
    for name, tracks in offers.items():
        outlook = shared.plus(tracks)
        known = outlook.known(cutoff, int(timeline.index(np.array(cutoff))) + timeline.steps(24))
        [fit] = fit_group([Backdrop(timeline, demand, demand.as_of(cutoff), known, cutoff)], brief, {})
        if fit.forecaster is None:
            return pd.DataFrame()
        rows = {
            "temperature": name,
            "issued_at": timestamps(asked.issued),
            "starts_at": timestamps(timeline.time(asked.target)),
            "mean_kw": predict(fit, demand, timeline, outlook, asked, brief.levels).mean,
        }
        trials.append(pd.DataFrame(rows).dropna())
    return pd.concat(trials)
