"""The weather forecasts that one series uses, and the places that they come from."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, known_mean, take
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.stable_ids import stable_id

MAX_PLACES = 10


@stable_id("Places")
@dataclass(frozen=True)
class Places:
    """For each weather quantity, the places that a series takes it from."""

    local: dict[str, tuple[str, ...]] = field(default_factory=dict)  # its own place, or several to average
    around: dict[str, tuple[str, ...]] = field(default_factory=dict)  # places that also get a column each

    @classmethod
    def choose(
        cls, own: str, weather_forecasts: WeatherForecasts, index: ForecastIndex, actual: Floats
    ) -> Self:
        """Uses the series' `own` place if there is one, or else the ten most correlated with `actual`.

        A place counts only if its forecasts cover half of the rows, or half of their newest quarter.
        """
        correlation: dict[str, dict[str, float]] = {}
        for (place, quantity), vintages in weather_forecasts.vintages.items():
            values = vintages.at(index.target, index.issued)
            covered = np.isfinite(values)
            if max(covered.mean(), covered[-len(covered) // 4 :].mean()) >= 0.5:
                correlation.setdefault(quantity, {})[place] = _correlation(values[covered], actual[covered])
        best = {
            quantity: tuple(sorted(sorted(places, key=places.__getitem__)[-MAX_PLACES:]))
            for quantity, places in sorted(correlation.items())
        }
        local = {quantity: (own,) if own in correlation[quantity] else best[quantity] for quantity in best}
        return cls(local, {quantity: places for quantity, places in best.items() if len(places) > 1})

    def highest(self, stem: str) -> str | None:
        """Of quantities like wind_speed and wind_speed_100m, the one measured highest up."""
        found = [re.fullmatch(rf"{stem}(?:_(\d+)m)?", quantity) for quantity in self.local]
        heights = {match[0]: int(match[1] or 0) for match in found if match}
        return max(heights, key=heights.__getitem__, default=None)


@dataclass(frozen=True)
class SeriesWeather:
    """Each row's weather, as it was expected at that row's issue."""

    timeline: Timeline
    weather_forecasts: WeatherForecasts
    places: Places
    index: ForecastIndex
    first: int = 0  # the first interval that `historical` returns

    def at(self, quantity: str, hours: float = 0, place: str | None = None) -> Floats:
        """At `hours` after the target."""
        places = (place,) if place else self.places.local[quantity]
        target = self.index.target + self.timeline.steps(hours)
        return self._read(quantity, places, target, self.index.issued)

    def read(self, stem: str, hours: float) -> Floats:
        """Like `at`, for a quantity at any height. NaN if the series has no such quantity."""
        quantity = self.places.highest(stem)
        return self.at(quantity, hours) if quantity else np.full(len(self.index), np.nan)

    def when_ended(self, intervals: Ints) -> "SeriesWeather":
        """With a row for each of the intervals, which has the weather as it was known at its end."""
        return replace(self, index=ForecastIndex(self.timeline.time(intervals + 1), intervals))

    def over(self, quantity: str, hours: range, place: str | None = None) -> Floats:
        """The mean of `at` over these offsets in hours."""
        return known_mean([self.at(quantity, hour, place) for hour in hours])

    def historical(self, quantity: str) -> Floats:
        """On the timeline: each interval's weather as it was known when that interval ended."""
        intervals = np.arange(self.first, len(self.timeline))
        return self._read(quantity, self.places.local[quantity], intervals, self.timeline.time(intervals + 1))

    def sunshine(self, cloud_cover: Floats, intervals: Ints) -> Floats:
        """The `sun` of Kolokas et al. (2021): one minus the cloud cover, in daylight."""
        sun = self.timeline.sun
        return (1 - cloud_cover / 100) * (take(sun.elevation, intervals) > 0 if sun else 1)

    def missing(self, quantities: list[str]) -> Flags:
        """The rows that lack most of these quantities."""
        lacking = [np.isnan(self.at(quantity)) for quantity in quantities]
        return np.mean(lacking, axis=0) > 0.5 if lacking else np.zeros(len(self.index), bool)

    def _read(self, quantity: str, places: tuple[str, ...], interval: Ints, moment: Ints) -> Floats:
        found = [
            self.weather_forecasts.vintages_of((place, quantity)).at(interval, moment) for place in places
        ]
        return found[0] if len(found) == 1 else known_mean(found)


def _correlation(one: Floats, other: Floats) -> float:
    spreads = one.std() * other.std()
    return float(abs(np.mean((one - one.mean()) * other)) / spreads) if spreads > 0 else 0.0
