"""Each model's `predict`, as a graph. A model that is not registered here cannot be exported."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np
from onnx import TensorProto

from energy_pipeline.forecasting.data.examples import BAND_HOURS, BANDS, NAIVE_COLUMNS, PRIOR_WIDTH
from energy_pipeline.forecasting.export.forests import sum_of_trees
from energy_pipeline.forecasting.export.graph import GraphValue
from energy_pipeline.forecasting.models.bilstm import BiLstm
from energy_pipeline.forecasting.models.contract import BOUND, Estimator, Standardiser
from energy_pipeline.forecasting.models.corrections import BiasCorrection, WeatherSupportVectors
from energy_pipeline.forecasting.models.elm import ExtremeLearningMachine
from energy_pipeline.forecasting.models.gaussian_process import GaussianProcess
from energy_pipeline.forecasting.models.kernel_regression import KernelRegression
from energy_pipeline.forecasting.models.kernels import RadialBasis, Space, Trend
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.mlp import Mlp
from energy_pipeline.forecasting.models.naive import Naive
from energy_pipeline.forecasting.models.per_cell import PerCell
from energy_pipeline.forecasting.models.prior import Prior
from energy_pipeline.forecasting.models.quantile_forest import EVEN_LEVELS, QuantileForest
from energy_pipeline.forecasting.models.quantile_network import WAVES, QuantileNetwork
from energy_pipeline.forecasting.models.random_forest import RandomForest
from energy_pipeline.forecasting.models.svr import SupportVectors
from energy_pipeline.forecasting.models.tuned_mlp import TunedMlp
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.models.wind_ensemble import WindEnsemble
from energy_pipeline.forecasting.networks.architectures import bidirectional_lstm, perceptron
from energy_pipeline.forecasting.networks.horizon import HorizonNetwork
from energy_pipeline.forecasting.networks.refiner import Refiner, is_angle, is_speed
from energy_pipeline.forecasting.prior.network import layers


@dataclass(frozen=True)
class GraphExamples:
    """The fields of `Examples` that models read, as tensors of a graph."""

    names: tuple[str, ...]
    x: GraphValue
    anchor: GraphValue
    scale: GraphValue
    hours_ahead: GraphValue
    hour: GraphValue
    cluster: GraphValue
    weather: GraphValue | None = None  # for the two-stage model

    @property
    def band(self) -> GraphValue:
        beyond = self.hours_ahead.apply("Greater", np.array(BAND_HOURS, float))
        return beyond.apply("Cast", to=TensorProto.INT64).row_sums()

    @property
    def cell(self) -> GraphValue:
        return self.cluster * BANDS + self.band


@singledispatch
def prediction(model: Estimator, rows: GraphExamples) -> GraphValue:
    """Adds the model's prediction to the graph of `rows`, and returns it as one column."""
    raise NotImplementedError(model.name)


def can_export(model: type[Estimator]) -> bool:
    return prediction.dispatch(model) is not prediction.dispatch(object)


@prediction.register
def _naive(model: Naive, rows: GraphExamples) -> GraphValue:
    choices = rows.x.columns([rows.names.index(name) for name in NAIVE_COLUMNS])
    return (choices * rows.band.pick(np.eye(len(NAIVE_COLUMNS))[model.choice])).row_sums()


@prediction.register
def _linear(model: Linear, rows: GraphExamples) -> GraphValue:
    hours = rows.hours_ahead.apply("Ceil").apply("Cast", to=TensorProto.INT64)
    stages = [hours * 0, hours.apply("Min", hours / 24 + 46), rows.hour, rows.cell]
    picked = [g.apply("Min", len(t) - 1).pick(t) for g, t in zip(stages, model.coefficients, strict=False)]
    design = _standardised(rows.x, model.standardiser).apply("Pad", np.array([0, 0, 0, 1]), 1.0)
    return (design * rows.x.graph.node("Sum", *picked)).row_sums()


@prediction.register
def _lightgbm(model: LightGbm, rows: GraphExamples) -> GraphValue:
    return sum_of_trees(rows.x, model.parsed.trees, model.parsed.values)


@prediction.register
def _prior(model: Prior, rows: GraphExamples) -> GraphValue:
    return rows.scale * 0.0


@prediction.register
def _per_cell(model: PerCell, rows: GraphExamples) -> GraphValue:
    by_fit = rows.x.graph.node("Concat", *(prediction(fit, rows) for fit in model.fits), axis=1)
    cell = rows.cell.apply("Min", len(model.fit_of_cell) - 1)
    return (by_fit * cell.pick(np.eye(len(model.fits))[model.fit_of_cell])).row_sums()


@prediction.register
def _quantile_network(model: QuantileNetwork, rows: GraphExamples) -> GraphValue:
    has_prior, hour = PRIOR_WIDTH in rows.names, rows.x.columns([rows.names.index("time_of_day")])
    width = rows.x.columns([rows.names.index(PRIOR_WIDTH)]) if has_prior else hour * 0.0
    unit, turns = width * 0.5 + model.least_unit, hour * WAVES
    x = rows.x.graph.node("Concat", rows.x, turns.apply("Sin"), turns.apply("Cos"), unit.apply("Log"), axis=1)
    outputs = layers(_bounded(x, model.standardiser), model.weights, lambda sums: sums.apply("Relu"))
    return outputs.columns([0]) * unit


@prediction.register
def _random_forest(model: RandomForest, rows: GraphExamples) -> GraphValue:
    return sum_of_trees(rows.x, model.trees, model.values / len(model.trees.roots))


@prediction.register
def _quantile_forest(model: QuantileForest, rows: GraphExamples) -> GraphValue:
    counted = model.counts.cumsum(axis=1, dtype=np.float32)
    below = sum_of_trees(rows.x, model.trees, counted / np.maximum(counted[:, -1:], 1)) / float(
        len(model.trees.roots)
    )
    # A quantile is the lowest bin's value, plus the step to the next bin for each bin whose cumulative share
    # is below the level.
    rises = np.append(np.diff(model.values), 0)[:, None]
    unreached = [below.apply("Less", level).apply("Cast", to=TensorProto.FLOAT) for level in EVEN_LEVELS]
    return _trend(rows.x, model.trend) + rows.x.graph.node("Mean", *unreached) @ rises + model.values[0]


@prediction.register
def _radial_basis_with_trend(model: SupportVectors | GaussianProcess, rows: GraphExamples) -> GraphValue:
    return _trend(rows.x, model.trend) + _radial_basis(_projected(rows.x, model.space), model.basis)


@prediction.register
def _weather_support_vectors(model: WeatherSupportVectors, rows: GraphExamples) -> GraphValue:
    return (
        _radial_basis(_bounded(rows.x, model.standardiser) * model.column_weights, model.basis) + model.offset
    )


@prediction.register
def _bias_correction(model: BiasCorrection, rows: GraphExamples) -> GraphValue:
    return rows.x.columns([rows.names.index("usual_error")])


@prediction.register
def _kernel_regression(model: KernelRegression, rows: GraphExamples) -> GraphValue:
    distances = _squared_distances(_projected(rows.x, model.space), model.points)
    return (distances * -model.gamma + np.log(model.weight)).apply("Softmax") @ model.y[:, None]


@prediction.register
def _elm(model: ExtremeLearningMachine, rows: GraphExamples) -> GraphValue:
    hidden = (_projected(rows.x, model.space) @ model.slopes + model.biases).apply("Tanh")
    return hidden @ model.readout[:-1, None] + model.readout[-1]


@prediction.register
def _perceptron(model: Mlp | TunedMlp, rows: GraphExamples) -> GraphValue:
    network = model.perceptron
    outputs = perceptron(rows.x.graph, network.weights, _bounded(rows.x, network.standardiser))
    return network.scale.restore(outputs)


@prediction.register
def _bilstm(model: BiLstm, rows: GraphExamples) -> GraphValue:
    return _over_horizon(rows.x, model.horizon)


@prediction.register
def _wind_ensemble(model: WindEnsemble, rows: GraphExamples) -> GraphValue:
    return rows.x.graph.node("Mean", *(prediction(member, rows) for member in model.members))


@prediction.register
def _two_stage(model: TwoStage, rows: GraphExamples) -> GraphValue:
    assert rows.weather
    x, curve = rows.weather.filled(model.area.fill), model.curve
    x = _refined(x, model.weather) if isinstance(model.weather, Refiner) else x
    hidden = (_bounded(x, curve.standardiser) @ curve.kernel[:-1] + curve.kernel[-1]).apply("Tanh")
    value = curve.scale.restore(hidden @ curve.readout[:-1, None] + curve.readout[-1])
    return (value - rows.anchor) / rows.scale


def _refined(area: GraphValue, refiner: Refiner) -> GraphValue:
    outputs, parts, column = _over_horizon(area, refiner.horizon), [], 0
    for quantity in refiner.quantities:
        width = 1 + is_angle(quantity)
        part = outputs.columns(list(range(column, column + width)))
        if is_angle(quantity):
            part = part.apply("LpNormalization", axis=1)
        parts.append(part.apply("Relu") if is_speed(quantity) else part)
        column += width
    return area.graph.node("Concat", *parts, axis=1)


def _over_horizon(x: GraphValue, network: HorizonNetwork) -> GraphValue:
    return network.scale.restore(
        bidirectional_lstm(x.graph, network.weights, _bounded(x, network.standardiser), None)
    )


def _standardised(x: GraphValue, standardiser: Standardiser) -> GraphValue:
    return (x - standardiser.mean) * (1 / standardiser.spread)


def _bounded(x: GraphValue, standardiser: Standardiser) -> GraphValue:
    return _standardised(x, standardiser).apply("Clip", -BOUND, BOUND)


def _projected(x: GraphValue, space: Space) -> GraphValue:
    return _bounded(x, space.standardiser) @ space.axes


def _squared_distances(points: GraphValue, centres: np.ndarray) -> GraphValue:
    return points @ (-2 * centres.T) + (points * points).row_sums() + (centres**2).sum(axis=1)


def _trend(x: GraphValue, trend: Trend) -> GraphValue:
    return x @ trend.slopes[:, None] + trend.intercept


def _radial_basis(points: GraphValue, basis: RadialBasis) -> GraphValue:
    return (_squared_distances(points, basis.centres) * -basis.gamma).apply("Exp") @ basis.coefficients[
        :, None
    ]
