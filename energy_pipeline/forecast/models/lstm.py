from dataclasses import dataclass
from typing import Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats, first_known, take
from energy_pipeline.forecast.data.examples import Examples
from energy_pipeline.forecast.models.contract import Estimator, Standardiser
from energy_pipeline.forecast.models.sampling import held_out, in_batches, sample
from energy_pipeline.forecast.networks.architectures import Weights, lstm_network, new_lstm_network
from energy_pipeline.forecast.networks.backends import NumPy
from energy_pipeline.forecast.networks.gradient_descent import Dataset, TrainingSchedule, train
from energy_pipeline.forecast.networks.scaling import OutputScale
from energy_pipeline.stable_ids import stable_id

FRAMES, FRAME_HOURS = 14, 12  # a week, read half a day at a step
NEWEST = 4  # readings that the head also sees directly
MOST_ROWS, MOST_READINGS = 24_000, 16_000_000
UNITS = 16
SCHEDULE = TrainingSchedule(steps=720, batch=128, decay=0.5)
BATCH = 2_000


@stable_id("Lstm")
@dataclass(frozen=True)
class Lstm(Estimator):
    """An LSTM on the last week's readings, with weekend and holiday flags (Kostmann and Härdle 2019).

    The study forecasts the next interval. So that it serves any horizon, its head is also told how far
    ahead the target is, at what time of day, and what is usual then.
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
        rows = sample(examples, min(MOST_ROWS, MOST_READINGS // week))
        past, x = _week(rows), _situation(rows)
        standardiser, scale = Standardiser.fit(x), OutputScale.fit(rows.y[:, None])
        y, weight, held = scale.shrink(rows.y[:, None]), rows.weight[:, None], held_out(rows)[:, None]
        start = new_lstm_network(np.random.default_rng(0), past.shape[2], x.shape[1], UNITS)
        weights, _ = train(
            lstm_network, start, Dataset((past, standardiser.bounded(x)), y, weight, held), SCHEDULE
        )
        return cls(standardiser, weights, scale)

    def predict(self, examples: Examples) -> Floats:
        def batch(rows: Examples) -> Floats:
            return lstm_network(
                NumPy(), self.weights, _week(rows), self.standardiser.bounded(_situation(rows))
            )

        return self.scale.restore(in_batches(batch, examples, BATCH))[:, 0]


def _week(rows: Examples) -> Floats:
    """By row and frame: the readings around their usual level, and the flags of the frame's end."""
    size = rows.context.timeline.steps(FRAME_HOURS)
    # Like the study's logarithm, this tames peaks. Unlike it, it takes 0 and less.
    readings = np.nan_to_num(np.arcsinh(rows.recent(FRAMES * size)) - np.arcsinh(1), copy=False)
    ends = rows.last[:, None] - size * np.arange(FRAMES)[::-1]
    return np.dstack([readings.reshape(len(rows), FRAMES, size), *_flags(rows, ends)]).astype(np.float32)


def _situation(rows: Examples) -> Floats:
    level, angle = rows.anchor / rows.scale, rows.hour * np.pi / 12
    newest = first_known(rows.recent(NEWEST), level[:, None])
    when = [np.log(rows.hours_ahead), np.sin(angle), np.cos(angle), *_flags(rows, rows.target)]
    return np.column_stack([newest, level, *when])


def _flags(rows: Examples, intervals: np.ndarray) -> list[Floats]:
    timeline = rows.context.timeline
    return [np.nan_to_num(take(days * 1.0, intervals)) for days in (timeline.weekday >= 5, timeline.holiday)]
