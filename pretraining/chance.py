"""Random numbers and random processes on a timeline."""

import numpy as np
from scipy.signal import lfilter

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.timeline import SUNDAY, Timeline


class Chance:
    def __init__(self, random: np.random.Generator, timeline: Timeline) -> None:
        self.random, self.timeline, self.size = random, timeline, len(timeline)
        self.step_hours = 1 / timeline.steps(1)
        self.day, self.days = timeline.local.day, int(timeline.local.day[-1]) + 1
        self.hour = (timeline.local.slot + 0.5) * self.step_hours
        # Not everyone rests on Saturday and Sunday.
        shift = random.integers(7) * self.happens(0.15)
        self.weekday = (timeline.weekday + shift) % 7
        self.routine = np.where(timeline.holiday & (shift == 0), SUNDAY, self.weekday)

    def happens(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Evenly spread on a logarithmic axis."""
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def wander(self, hours: float, size: int | None = None) -> Floats:
        """Noise with a standard deviation of 1, whose correlation falls to 1 / e in that many hours."""
        kept = np.exp(-self.step_hours / hours)
        noise = self.random.normal(size=size or self.size)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, zi=[kept * self.random.normal()])[0]

    def drift(self, hours: float) -> Floats:
        """Like `wander`, but smooth, so that a trend goes on for a while."""
        smooth = self.lagged(self.wander(hours), hours / 3)
        return 1.15 * smooth

    def lagged(self, values: Floats, hours: float) -> Floats:
        kept = np.exp(-self.step_hours / hours)
        return lfilter([1 - kept], [1, -kept], values, zi=[kept * values[0]])[0]

    def daily(self, days: float = 1e-3) -> Floats:
        """By interval: `wander`, with one value for each day."""
        return self.wander(days * self.step_hours, self.days)[self.day]

    def spells(self, count: float, hours: float) -> Floats:
        """1 during about `count` spells of about that length, and otherwise 0."""
        during = np.zeros(self.size)
        for start in self.random.integers(self.size, size=self.random.poisson(count)):
            during[start : start + 1 + self.timeline.steps(hours * self.random.lognormal(0, 0.7))] = 1
        return during

    def bump(self, centre: float, width: float, shift: Floats | float = 0.0) -> Floats:
        """A daily bell around the hour `centre`."""
        return np.exp(-((((self.hour - centre - shift + 12) % 24 - 12) / width) ** 2) / 2)
