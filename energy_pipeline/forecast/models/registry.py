"""Every model by name. A new model is one file and one line here."""

from energy_pipeline.forecast.models.contract import Estimator
from energy_pipeline.forecast.models.lightgbm import LightGbm
from energy_pipeline.forecast.models.linear import Linear
from energy_pipeline.forecast.models.naive import Naive

MODELS: dict[str, type[Estimator]] = {
    model.name: model
    for model in (
        Naive,
        Linear,
        LightGbm,
    )
}
