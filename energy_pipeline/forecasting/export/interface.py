"""An exported model: its inputs, and the graph from them to the forecast."""

from dataclasses import dataclass, field, replace

import numpy as np
import onnx

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.export.estimators import GraphExamples, prediction
from energy_pipeline.forecasting.export.graph import Graph
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.training.forecaster import Forecaster

OUTPUT = "mean"


@dataclass(frozen=True)
class Input:
    """One of the graph's inputs, with its values for one issue."""

    meaning: str
    values: np.ndarray  # by row and column
    fills: dict[str, float] = field(default_factory=dict)  # by column name: the value that replaces NaN


def inputs_of(forecaster: Forecaster, examples: Examples, running: Floats) -> dict[str, Input]:
    """The graph's inputs by name. `examples` come straight from the encoder, with NaN for what is unknown."""
    members = forecaster.ensemble.members
    fills = dict(zip(forecaster.columns, forecaster.fill.tolist(), strict=True))
    used = {name: fill for name, fill in fills.items() if any(name in m.columns for m in members)}
    inputs = {
        "x": Input("The columns that the model learnt from.", examples.with_columns(list(used)).x, used),
        "anchor": Input("The value from which the model predicts the deviation.", examples.anchor),
        "scale": Input("The unit in which it predicts that deviation.", examples.scale),
        "hours_ahead": Input("The hours from the issue to the interval's end.", examples.hours_ahead),
        "hour": Input("The hour of the day at the interval's start, from 0 to 23.", examples.hour),
        "cluster": Input("The kind of day, by month and weekday.", examples.cluster),
        "running": Input("1, less any share in an announced stop; 0 for solar power at night.", running),
    }
    for area in (m.estimator.area for m in members if isinstance(m.estimator, TwoStage)):
        columns = dict(zip(area.columns, area.fill.tolist(), strict=True))
        inputs["weather"] = Input(
            "The area's weather forecast for the interval.", area.read(examples), columns
        )
    return {name: replace(given, values=_table(given.values)) for name, given in inputs.items()}


def _table(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).astype(np.float32 if values.dtype.kind == "f" else np.int64)


def as_onnx(forecaster: Forecaster, inputs: dict[str, Input], limits: tuple[float, float]) -> onnx.ModelProto:
    """The ensemble as an ONNX model of the mean, scaled by the availability and clipped to `limits`."""
    graph, ensemble, names = Graph(), forecaster.ensemble, tuple(inputs["x"].fills)
    values = {name: graph.input(name, given.values) for name, given in inputs.items()}
    running, x = values.pop("running"), values.pop("x").filled(np.array(list(inputs["x"].fills.values())))
    rows = GraphExamples(names, x, **values)
    predictions = [
        prediction(
            m.estimator, replace(rows, names=m.columns, x=x.columns(list(map(names.index, m.columns))))
        )
        for m in ensemble.members
    ]
    blend = (graph.node("Concat", *predictions, axis=1) * rows.cell.pick(ensemble.weights)).row_sums()
    mean = (rows.anchor + rows.scale * blend) * forecaster.availability
    return graph.model(OUTPUT, mean.apply("Clip", *map(float, limits)) * running)
