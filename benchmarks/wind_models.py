"""What the two wind studies' methods gain on La Haute Borne, a day ahead.

    python -m benchmarks.wind_models HAUTE_BORNE [--turbines 4] [--months 4] [--masks-only]

Models are fitted at the start of each month from September 2015, and scored on that month's issues.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.hindcast import Checked, Trial, nrmse
from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.history import NEVER, History, Revisions
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.models.wind_ensemble import WindEnsemble
from energy_pipeline.forecasting.networks.refiner import Refiner, with_refined
from energy_pipeline.forecasting.pipeline.cores import threads
from energy_pipeline.site.clock import Month

FIRST = Month(2015, 9)
Result = tuple[str, Floats, Floats]  # a label, forecasts and measured values


def masks(checked: Checked, history: History, month: Month) -> Iterator[Result]:
    """The published forecast, which allows for the availability that the masks show."""
    target = checked.questions(month).target
    for label, seen in {
        "with masks": history,
        "without masks": replace(history, revisions=Revisions()),
    }.items():
        mean, _ = checked.published(seen, month, "mlp")
        yield f"mlp {label}, all hours", mean, history.measured[target]
        yield f"mlp {label}, unmasked hours", mean, history.as_of(NEVER - 1)[target]


def ensemble(trial: Trial) -> Iterator[Result]:
    fitted = WindEnsemble.fit(trial.learnt)
    for model in (Linear.fit(trial.learnt), *fitted.members, fitted):
        yield model.name, trial.forecast(model), trial.measured


def refining(trial: Trial, two_stage: TwoStage) -> Iterator[Result]:
    training, refiner = trial.learnt, two_stage.weather
    assert isinstance(refiner, Refiner)
    bare = replace(training.context, history=replace(training.context.history, sensors={}))
    yield "two_stage", trial.forecast(two_stage), trial.measured
    second_alone = TwoStage.fit(replace(training, context=bare))
    yield "its second stage on the area's weather", trial.forecast(second_alone), trial.measured

    tested = [with_refined(part, refiner.predict(part)) for part in trial.tested]
    richer = Trial(with_refined(training, refiner.out_of_fold(training)), tested)
    for model in (Linear, LightGbm):
        yield (
            f"{model.name} with the refined weather",
            richer.forecast(model.fit(richer.learnt)),
            trial.measured,
        )


def weather(trial: Trial, refiner: Refiner) -> Iterator[Result]:
    """Against the turbine's own sensors."""
    x = trial.gather(refiner.area)
    area = dict(zip(refiner.area.columns, x.T, strict=True))
    raw = {
        "temperature": area["temperature"],
        "wind_speed": area["wind_speed_100m"],
        "wind_direction": np.degrees(np.arctan2(-area["wind_east_100m"], -area["wind_north_100m"])),
    }
    for quantity, sensor in trial.learnt.context.history.sensors.items():
        actual = sensor.as_of(NEVER - 1)[trial.gather(lambda rows: rows.target)]
        refined = np.concatenate([refiner.predict(part)[quantity] for part in trial.tested])
        for label, values in {"the area's": raw[quantity], "refined": refined}.items():
            error = (values - actual + 180) % 360 - 180 if quantity == "wind_direction" else values - actual
            yield f"{quantity}, {label}", actual + error, actual


def measure(checked: Checked, history: History, month: Month) -> list[Result]:
    trial = checked.trial(history, month)
    two_stage = TwoStage.fit(trial.learnt)
    refiner, curve = two_stage.weather, two_stage.curve
    assert isinstance(refiner, Refiner)
    stages = f"{refiner.optimiser} with {refiner.units} units, {curve.solver} with {curve.kernel.shape[1]}"
    print(f"{history.name} {month}: tuning chose {stages}", flush=True)
    power = [*masks(checked, history, month), *ensemble(trial), *refining(trial, two_stage)]
    return [
        *((label, kw.clip(None, history.capacity), actual) for label, kw, actual in power),
        *weather(trial, refiner),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("--turbines", type=int, default=4)
    parser.add_argument("--months", type=int, default=4)
    parser.add_argument("--masks-only", action="store_true")
    given = parser.parse_args()
    months = [FIRST + i for i in range(given.months)]
    checked = Checked.read(given.site, "day_ahead", months[-1])
    turbines = [history for history in checked.histories.values() if not history.parent][: given.turbines]
    method, pairs = masks if given.masks_only else measure, defaultdict(list)
    with threads() as each:
        for results in each(
            lambda task: list(method(checked, *task)), [(t, m) for t in turbines for m in months]
        ):
            for label, *pair in results:
                pairs[label].append(pair)
    print(f"{'':44}    RMSE   NRMSE")
    for label, parts in pairs.items():
        forecast, actual = np.concatenate(parts, axis=1)
        score = nrmse(forecast, actual)
        print(f"{label:44} {score * np.nanstd(actual):7.2f}  {score:.4f}")


if __name__ == "__main__":
    main()
