"""Examples of made-up hourly series, whose true patterns are known."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from energy_pipeline.forecasting.data.arrays import take
from energy_pipeline.forecasting.data.examples import Examples, ForecastContext
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import Vintages, WeatherForecasts
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.site.settings import Site
from tests.conftest import SMALL_SITE

DAYS = 84
HOURS = np.arange(24 * DAYS)
CAPACITY = 2000.0


@cache
def timeline():
    site = Site.model_validate(
        SMALL_SITE | {"timezone": "UTC"}, context={"file": Path("site.yaml").resolve()}
    )
    start = pd.Timestamp("2024-01-01", tz="UTC")
    return Timeline.of(site, start, start + pd.Timedelta(days=DAYS + 10))


def on_timeline(values):
    return take(values, np.arange(len(timeline())))


def history(values, kind="demand", **more):
    return History(
        "series", kind, on_timeline(values), timeline().time(np.arange(len(timeline())) + 1), **more
    )


def examples_of(series, columns=None, *, horizon=24, weather=None, scale=1.0):
    """Examples of consecutive issues, from the second week on. `columns` are extra features by hour."""
    line, values = timeline(), series.measured
    target = HOURS[7 * 24 :]
    last = target // horizon * horizon - 1
    vintages = {("area", name): Vintages.of(HOURS, 0 * HOURS, v) for name, v in (weather or {}).items()}
    x = {"latest": values[last] / scale, "same_time": values[target - 24] / scale, "fixed": 0.0 * target}
    x["time_of_day"] = target % 24
    x |= {name: column[target] for name, column in (columns or {}).items()}
    return Examples(
        names=tuple(x),
        x=np.column_stack(list(x.values())).astype(np.float32),
        y=values[target] / scale,
        weight=np.ones(len(target)),
        anchor=np.zeros(len(target)),
        scale=np.full(len(target), scale),
        issued=line.time(last + 1),
        last=last,
        target=target,
        hours_ahead=(target - last).astype(float),
        hour=target % 24,
        cluster=0 * target,
        series=0 * target,
        context=ForecastContext(
            line, series, values, WeatherForecasts(vintages).with_wind(), int(line.time(HOURS[-1] + 1))
        ),
    )


def wandering(seed, memory=0.9):
    """An autoregressive series by hour, with a standard deviation of 1."""
    shocks = np.random.default_rng(seed).normal(size=len(HOURS))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)


@cache
def turbine():
    """Behind a hill: the wind comes two hours late, turned by 20°, and weaker from the south.

    It blows from around north, so its direction often passes from 359° to 1°.
    """
    area = {
        "wind_speed": np.abs(7 + 3 * wandering(1)),
        "wind_direction": 70 * wandering(2) % 360,
        "temperature": 5 + 4 * wandering(3),
    }
    own = {
        "wind_speed": np.roll(area["wind_speed"], 2)
        * (0.8 + 0.3 * np.cos(np.radians(area["wind_direction"]))),
        "wind_direction": (area["wind_direction"] + 20) % 360,
        "temperature": area["temperature"] - 3,
    }
    sensors = {quantity: history(values, "sensor") for quantity, values in own.items()}
    power = history(CAPACITY * expit(own["wind_speed"] - 8), "wind", capacity=CAPACITY, sensors=sensors)
    columns = {"wind": area["wind_speed"], "north": np.cos(np.radians(area["wind_direction"]))}
    return examples_of(power, columns, weather=area, scale=CAPACITY)


def split(examples):
    """The examples before the last three weeks, for training, and those weeks, for testing."""
    late = examples.target >= 24 * (DAYS - 21)
    return examples[~late], examples[late]


@cache
def rows():
    """Training examples, with every seventh masked and unequal weights, and test examples."""
    training, test_set = split(turbine())
    training = training[training.target >= 24 * 35]
    weight = np.where(training.target % 7 == 0, 0, np.linspace(0.5, 1, len(training)))
    return replace(training, weight=weight, y=np.where(weight > 0, training.y, np.nan)), test_set


@cache
def fitted(name):
    return MODELS[name].quick().fit(rows()[0])


def with_history(examples, **changes):
    context = examples.context
    return replace(examples, context=replace(context, history=replace(context.history, **changes)))


def nrmse(prediction, actual):
    return float(np.sqrt(np.mean((prediction - actual) ** 2)) / actual.std())
