"""A regional forecast in place of a plant that has no meter (De Grève et al. 2020, section 2.1.1)."""

import numpy as np

from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.model_names import REGIONAL
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.forecasting.prediction.predicting import Predictions

# With no meter there are no errors to learn from, so the interval is assumed: a beta distribution that
# at half power has a standard deviation of a sixth of the capacity.
CONCENTRATION = 8.0


def regional_forecast(
    name: str, capacity: float, weather_forecasts: WeatherForecasts, index: ForecastIndex, levels: Levels
) -> Predictions:
    """The plant's `capacity` in kW times the region's forecast share of capacity, with assumed quantiles."""
    from scipy.special import betaincinv

    share = weather_forecasts.vintages_of((name, "regional_share")).at(index.target, index.issued).clip(0, 1)
    inside = share.clip(1e-6, 1 - 1e-6)[:, None]
    quantiles = (
        betaincinv(CONCENTRATION * inside, CONCENTRATION * (1 - inside), levels.all) * (share > 0)[:, None]
    )
    model, reason = (np.full(len(index), text, object) for text in (REGIONAL, "no meter"))
    return Predictions(capacity * share, capacity * quantiles, model, reason)
