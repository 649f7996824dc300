"""One series' part of an order for issues."""

from dataclasses import dataclass, field

import numpy as np

from energy_pipeline.forecast.arrays import Flags, Floats, latest_known
from energy_pipeline.forecast.examples import Backdrop
from energy_pipeline.forecast.features.encoder import Encoder
from energy_pipeline.forecast.fitting import load_fit
from energy_pipeline.forecast.forecaster import UNFITTED, Forecaster, Trail
from energy_pipeline.forecast.history import History
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.outlook import Outlook, Track
from energy_pipeline.forecast.predicting import Answers, predict
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.forecast.stage.desk import Desk
from energy_pipeline.forecast.timeline import Timeline

LOOK_BACK_DAYS = 100  # no input reaches further, unless it has clusters


@dataclass(frozen=True)
class Issued:
    answers: Answers  # to the wanted rows
    trail: Trail | None = None
    refined: dict[str, Floats] = field(default_factory=dict)  # the weather, by quantity
    track: Track | None = None  # for a feed: its forecasts before the cutoff, and all since


@dataclass(frozen=True)
class Issuer:
    desk: Desk
    cutoff: int
    timeline: Timeline
    outlook: Outlook
    asked: Questions  # every row since the cutoff
    wanted: Flags
    levels: Levels

    def __call__(self, task: tuple[str, str | None, bool]) -> Issued:
        """From a series' name, its model's file, and whether it feeds others."""
        name, file, feeds = task
        history, timeline = self.desk.history(name), self.timeline
        fit = load_fit(self.desk.models / file) if file else UNFITTED
        if not (forecaster := fit.forecaster):
            return Issued(predict(fit, history, timeline, self.outlook, self.asked[self.wanted], self.levels))

        # Intervals follow the errors since the cutoff, so even a live run goes through the earlier issues.
        rows = self.wanted | feeds | forecaster.watches(timeline, self.asked.target)
        asked, first = self.asked[rows], looks_back_to(forecaster, history, timeline, self.cutoff)
        answers = predict(fit, history, timeline, self.outlook, asked, self.levels, first)
        since = Track.of(asked.target, asked.issued, answers.mean)
        return Issued(
            answers[self.wanted[rows]],
            forecaster.trail,
            self._refined(history, forecaster.encoder),
            forecaster.trail.track(timeline).then(since) if feeds else None,
        )

    def _refined(self, history: History, encoder: Encoder) -> dict[str, Floats]:
        if not encoder.refiner or history.parent:
            return {}
        # The refiner reads the weather alone, as of each row's issue.
        backdrop = Backdrop(self.timeline, history, history.as_of(self.cutoff), self.outlook, self.cutoff)
        encoded = encoder(backdrop, self.asked[self.wanted])
        refined, blind = encoder.refiner.predict(encoded.examples), encoded.blind()
        return {quantity: np.where(blind, np.nan, values) for quantity, values in refined.items()}


def looks_back_to(forecaster: Forecaster, history: History, timeline: Timeline, cutoff: int) -> int:
    """From which interval on the history matters. It depends on nothing that came after the cutoff."""
    if not forecaster.lean:
        return 0
    return max(0, int(latest_known(history.as_of(cutoff))[-1]) - timeline.steps(24 * LOOK_BACK_DAYS))
