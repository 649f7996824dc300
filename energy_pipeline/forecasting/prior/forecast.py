"""The prior's forecast of a series."""

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import ForecastContext
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.features.past import PastReadings
from energy_pipeline.forecasting.prior.expectation import WeatherView
from energy_pipeline.forecasting.prior.inputs import MEDIAN, PLANTS, PriorInputs, prior_inputs
from energy_pipeline.forecasting.prior.network import predict

LOOK_BACK_DAYS = 60  # before the month of the first issue
PLANT_STRETCH = 1.1  # on the distances from the median: real skies surprise more than simulated ones


def prior_forecast(context: ForecastContext, index: ForecastIndex) -> tuple[Floats, Floats]:
    """The mean, and the quantiles at `inputs.LEVELS`. NaN where there is no reading to look back on."""
    mean, quantiles = predict(inputs_of(context, index))
    if context.history.kind not in PLANTS:
        return mean, quantiles
    median = quantiles[:, MEDIAN, None]
    return mean, median + PLANT_STRETCH * (quantiles - median)


def inputs_of(context: ForecastContext, index: ForecastIndex) -> PriorInputs:
    history, first = context.history, _first_interval(context, int(index.issued[0]))
    timeline = context.timeline.between(first, int(index.target.max()) + 1)
    clock = timeline.fixed_offset if history.kind in PLANTS else timeline.local
    values, target = context.values[first : first + len(timeline)], index.target - first
    past = PastReadings(timeline, clock, values, history.last(index.issued) - first, target)
    weather = WeatherView(context.weather_forecasts, history.place, timeline, first, target, (index.issued,))
    return prior_inputs(history, past, weather)


def _first_interval(context: ForecastContext, issue: int) -> int:
    """The same for all issues of a month, so that one issue alone gets the last digits of a replay."""
    timeline = context.timeline
    date = timeline.date[timeline.index(np.array(issue))].astype("datetime64[D]")
    month_start = date.astype("datetime64[M]").astype("datetime64[D]").astype(int)
    return int(np.searchsorted(timeline.date, month_start - LOOK_BACK_DAYS))
