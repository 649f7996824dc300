"""The `lstm` model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, first_known, take
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator, Standardiser
from energy_pipeline.forecasting.models.sampling import in_batches, sample, validation_rows
from energy_pipeline.forecasting.networks.architectures import Weights, lstm_network, new_lstm_network
from energy_pipeline.forecasting.networks.backends import NumPy
from energy_pipeline.forecasting.networks.gradient_descent import Dataset, TrainingSchedule, train
from energy_pipeline.forecasting.networks.scaling import OutputScale
from energy_pipeline.stable_ids import stable_id

FRAMES, FRAME_HOURS = 14, 12  # one week; each step of the LSTM reads 12 hours
RECENT_LAGS = 4  # readings that the output layers also get directly
MAX_ROWS, MAX_READINGS = 24_000, 16_000_000
UNITS = 16
SCHEDULE = TrainingSchedule(steps=720, batch_size=128, weight_decay=0.5)
BATCH = 2_000


@stable_id("Lstm")
@dataclass(frozen=True)
class Lstm(Estimator):
    """An LSTM on the last week's readings, with weekend and holiday flags (Kostmann and Härdle 2019).

    The study forecasts the next interval. To serve any horizon, the output layers here also get the
    horizon, the target's time of day and the usual value at that time.
    """

    name = "lstm"
    label = "LSTM on a week of readings"
    network = True

    standardiser: Standardiser
    weights: Weights
    scale: OutputScale

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        week = examples.context.timeline.steps(FRAMES * FRAME_HOURS)
        rows = sample(examples, min(MAX_ROWS, MAX_READINGS // week))
        past, x = _week_sequence(rows), _head_features(rows)
        standardiser, scale = Standardiser.fit(x), OutputScale.fit(rows.y[:, None])
        y, weight, is_validation = (
            scale.standardise(rows.y[:, None]),
            rows.weight[:, None],
            validation_rows(rows)[:, None],
        )
        start = new_lstm_network(np.random.default_rng(0), past.shape[2], x.shape[1], UNITS)
        weights, _ = train(
            lstm_network, start, Dataset((past, standardiser.bounded(x)), y, weight, is_validation), SCHEDULE
        )
        return cls(standardiser, weights, scale)

    def predict(self, examples: Examples) -> Floats:
        def batch(rows: Examples) -> Floats:
            return lstm_network(
                NumPy(), self.weights, _week_sequence(rows), self.standardiser.bounded(_head_features(rows))
            )

        return self.scale.restore(in_batches(batch, examples, BATCH))[:, 0]


def _week_sequence(rows: Examples) -> Floats:
    """By row and frame: the readings around their usual level, and the flags of the frame's end."""
    size = rows.context.timeline.steps(FRAME_HOURS)
    # Like the study's logarithm, arcsinh compresses peaks, but it also accepts zero and negative values.
    readings = np.nan_to_num(np.arcsinh(rows.recent(FRAMES * size)) - np.arcsinh(1), copy=False)
    ends = rows.last[:, None] - size * np.arange(FRAMES)[::-1]
    return np.dstack([readings.reshape(len(rows), FRAMES, size), *_flags(rows, ends)]).astype(np.float32)


def _head_features(rows: Examples) -> Floats:
    level, angle = rows.anchor / rows.scale, rows.hour * np.pi / 12
    newest = first_known(rows.recent(RECENT_LAGS), level[:, None])
    when = [np.log(rows.hours_ahead), np.sin(angle), np.cos(angle), *_flags(rows, rows.target)]
    return np.column_stack([newest, level, *when])


def _flags(rows: Examples, intervals: np.ndarray) -> list[Floats]:
    timeline = rows.context.timeline
    return [np.nan_to_num(take(days * 1.0, intervals)) for days in (timeline.weekday >= 5, timeline.holiday)]
