"""Turning questions into examples, the same way in fitting and in forecasting."""

from dataclasses import dataclass, field, replace

import numpy as np

from energy_pipeline.forecast.arrays import Flags, Ints, take
from energy_pipeline.forecast.examples import Backdrop, Examples
from energy_pipeline.forecast.features.demand import DEMAND
from energy_pipeline.forecast.features.past import Past
from energy_pipeline.forecast.features.recipe import Ingredients, Inputs, Recipe
from energy_pipeline.forecast.features.sky import Places, Sky
from energy_pipeline.forecast.features.solar import SOLAR
from energy_pipeline.forecast.features.temperature import TEMPERATURE
from energy_pipeline.forecast.features.wind import WIND
from energy_pipeline.forecast.history import History
from energy_pipeline.forecast.networks.refiner import Refiner, with_refined
from energy_pipeline.forecast.questions import Questions
from energy_pipeline.stable_ids import stable_id

LATE_HOURS = 2
RECIPES = {"solar": SOLAR, "wind": WIND, "sensor": TEMPERATURE}


def recipe_of(history: History) -> Recipe:
    return RECIPES.get(history.kind, DEMAND)


def look_back(backdrop: Backdrop, asked: Questions) -> Past:
    """Its intervals are numbered from the backdrop's `first`."""
    history, first = backdrop.history, backdrop.first
    timeline = backdrop.timeline.since(first)
    clock = timeline.local if recipe_of(history).follows_people else timeline.steady
    due = Past(
        timeline, clock, backdrop.values[first:], history.last(asked.issued) - first, asked.target - first
    )
    # A file that comes a little after the issue is normal, and the reading before it is nearly as good.
    return replace(
        due, last=np.where((due.silent_hours < LATE_HOURS) & (due.newest >= 0), due.newest, due.last)
    )


@dataclass(frozen=True)
class Encoded:
    examples: Examples  # with NaN for an unknown input
    inputs: Inputs
    past: Past
    sky: Sky

    def blind(self) -> Flags:
        """The rows that lack the weather which their kind of series cannot do without."""
        needs = recipe_of(self.examples.backdrop.history).needs
        return self.sky.missing([q for q in map(self.sky.places.highest, needs) if q])


@stable_id("Encoder")
@dataclass(frozen=True)
class Encoder:
    """What is settled at the cutoff, before any model is fitted."""

    size: float
    places: Places
    clusters: Ints = field(default_factory=lambda: np.zeros((12, 7), int))  # by month and weekday
    nowcast: bool = False
    refiner: Refiner | None = None

    def __call__(self, backdrop: Backdrop, asked: Questions) -> Encoded:
        timeline, past = backdrop.timeline, look_back(backdrop, asked)
        sky = Sky(timeline, backdrop.outlook, self.places, asked, backdrop.first)
        noon = np.clip(past.clock.interval[:, timeline.steps(12)] + backdrop.first, 0, len(timeline) - 1)
        cluster_of_day = self.clusters[timeline.month[noon], timeline.weekday[noon]]
        inputs = recipe_of(backdrop.history).inputs(
            Ingredients(past, sky, self.size, cluster_of_day, self.nowcast)
        )

        hours_ahead, cluster = asked.hours_ahead(timeline), cluster_of_day[past.clock.day[past.target]]
        # The size is the same in each of a series' rows. It lets a pooled model tell the series apart.
        place = {"horizon": hours_ahead, "cluster": cluster, "cluster:size": np.full(len(asked), self.size)}
        columns = inputs.setting | place | inputs.readings | inputs.weather
        y = (take(backdrop.values, asked.target) - inputs.anchor) / inputs.scale
        examples = Examples(
            names=tuple(columns),
            x=np.array(list(columns.values()), np.float32).T,
            y=y,
            weight=np.isfinite(y).astype(float),
            anchor=inputs.anchor,
            scale=inputs.scale,
            issued=asked.issued,
            last=past.last + backdrop.first,
            target=asked.target,
            hours_ahead=hours_ahead,
            hour=past.slot // timeline.steps(1),
            cluster=cluster,
            series=np.zeros(len(asked), int),
            backdrop=backdrop,
        )
        if self.refiner:
            examples = with_refined(examples, self.refiner.predict(examples))
        return Encoded(examples, inputs, past, sky)
