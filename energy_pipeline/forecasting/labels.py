"""Inputs and models in plain words, for the report."""

from contextlib import suppress

from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.data.model_names import BLEND, PRETRAINED, PROFILE, REGIONAL, SUM
from energy_pipeline.forecasting.models.chronos import Chronos
from energy_pipeline.forecasting.models.plugins import find_plugin
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.training.candidates import SENSOR_MODELS
from energy_pipeline.forecasting.training.pooling import POOLED

INPUTS = {
    "latest": "the latest reading",
    "lags": "the readings just before it",
    "same_time": "the same time yesterday",
    "last_days": "the same time on the last days",
    "last_week": "the same time last week",
    "profile": "the usual daily shape",
    "cluster_lags": "the last day of the same kind",
    "cluster_profile": "the usual shape on such days",
    "surprise": "how the last hours differed from usual",
    "in_use": "what is switched on",
    "trend": "the recent trend",
    "weekday_habit": "what this weekday usually adds",
    "clearness": "how clear the sky has been",
    "level": "the last weeks' level",
    "spread": "how much this time of day varies",
    "volatility": "how unsettled the last hours were",
    "horizon": "how far ahead it is",
    "cluster": "the kind of day",
    "holiday": "public holidays",
    "sun": "sunshine",
    "sun_position": "the sun's position",
    "usual_error": "the weather forecast's usual error",
    "local_heating": "cold at the sensors",
    "local_cooling": "heat at the sensors",
    "prior": "what the general model expects",
    "response": "the usual answer to such weather",
    "heating": "cold weather",
    "cooling": "hot weather",
}
OTHER_MODELS = {
    BLEND: "a blend of the best",
    POOLED: "trees shared with similar series",
    PRETRAINED: Chronos.label,
    PROFILE: "the recent daily profile",
    REGIONAL: "the regional forecast, scaled",
    SUM: "the sum of its parts",
}


def input_label(name: str) -> str:
    return INPUTS.get(name) or name.replace("_around", " nearby").replace("_", " ")


def model_label(name: str) -> str:
    if model := MODELS.get(name) or SENSOR_MODELS.get(name):
        return model.label
    if name in OTHER_MODELS:
        return OTHER_MODELS[name]
    with suppress(InputError):  # the tables may name a plugin that has since broken
        if plugin := find_plugin(name):
            return getattr(plugin.model(), "label", name)
    return name
