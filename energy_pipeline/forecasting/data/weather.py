"""Weather forecasts, as they stood at any moment."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, known_mean, take

SPAN = 2**33  # larger than any epoch second of the next two centuries


@dataclass(frozen=True)
class Vintages:
    """One quantity at one place: the value that each forecast run gave for each interval."""

    keys: Ints  # ascending: interval * SPAN + the time it was known, which is 0 for always
    values: Floats

    @classmethod
    def of(cls, interval: Ints, known_at: Ints, values: Floats) -> Self:
        """If several values have the same interval and `known_at`, the last is kept."""
        keys = interval.astype(np.int64) * SPAN + known_at
        order = np.argsort(keys, kind="stable")
        last = np.diff(keys[order], append=np.iinfo(np.int64).max) > 0
        return cls(keys[order][last], values[order][last])

    def at(self, interval: Ints, moment: Ints) -> Floats:
        """Each interval's value in the newest run known at the matching moment; NaN if no run covers it."""
        if self._always is not None:
            return take(self._always, interval)
        found = np.searchsorted(self.keys, interval * SPAN + moment, side="right") - 1
        return np.where((found >= 0) & (self.keys[found] // SPAN == interval), self.values[found], np.nan)

    def known(self, moment: int, before: int) -> "Vintages":
        """What was known at `moment` of the intervals before `before`."""
        kept = (self.keys % SPAN <= moment) & (self.keys // SPAN < before)
        return Vintages(self.keys[kept], self.values[kept])

    def merged(self, later: "Vintages") -> "Vintages":
        """Both merged. `later` wins where they have the same interval and time."""
        keys = np.concatenate([self.keys, later.keys])
        return Vintages.of(keys // SPAN, keys % SPAN, np.concatenate([self.values, later.values]))

    @cached_property
    def _always(self) -> Floats | None:
        """The values by interval if all of them were always known, which is quicker to read; else None."""
        if (self.keys % SPAN).any():
            return None
        plain = np.full(self.keys.max(initial=0) // SPAN + 1, np.nan)
        plain[self.keys // SPAN] = self.values
        return plain


WeatherKey = tuple[str, str]  # place and quantity


@dataclass(frozen=True)
class WeatherForecasts:
    """The vintages of each place and quantity."""

    vintages: dict[WeatherKey, Vintages] = field(default_factory=dict)

    def vintages_of(self, source: WeatherKey) -> Vintages:
        """The vintages of one place and quantity; empty if there are none."""
        return self.vintages.get(source) or Vintages(np.zeros(0, np.int64), np.zeros(0))

    def at(self, place: str, stem: str, interval: Ints, moment: Ints) -> Floats:
        """A quantity as forecast at each moment: at `place` or, failing that, the mean of all places.

        `stem` matches any height, so "wind_speed" also reads "wind_speed_100m".
        """
        sources = [source for source in sorted(self.vintages) if re.fullmatch(rf"{stem}(_\d+m)?", source[1])]
        found = np.full(len(interval), np.nan)
        for among in ([source for source in sources if source[0] == place], sources):
            if among and (rows := np.isnan(found)).any():
                found[rows] = known_mean([self.vintages[s].at(interval[rows], moment[rows]) for s in among])
        return found

    def known(self, moment: int, before: int) -> "WeatherForecasts":
        """What was known at `moment` of the intervals before `before`."""
        cropped = {
            source: vintages.known(moment, before) for source, vintages in sorted(self.vintages.items())
        }
        return WeatherForecasts(
            {source: vintages for source, vintages in cropped.items() if len(vintages.keys)}
        )

    def plus(self, added: dict[WeatherKey, Vintages]) -> "WeatherForecasts":
        return WeatherForecasts(self.vintages | added)

    def with_wind(self) -> "WeatherForecasts":
        """Each wind as a speed and the east and north parts of a unit vector, so that 359° is next to 1°."""
        converted = dict(self.vintages)
        for (place, quantity), vintages in self.vintages.items():
            if quantity.startswith("wind_direction"):
                height, angle = quantity.removeprefix("wind_direction"), np.radians(vintages.values)
                keys, east, north = vintages.keys, -np.sin(angle), -np.cos(angle)
            elif quantity.startswith("wind_u") and (place, f"wind_v{quantity[6:]}") in converted:
                height = quantity.removeprefix("wind_u")
                other = converted.pop((place, f"wind_v{height}"))
                keys, ours, theirs = np.intersect1d(vintages.keys, other.keys, return_indices=True)
                speed = np.hypot(vintages.values[ours], other.values[theirs])
                east, north = np.array([vintages.values[ours], other.values[theirs]]) / np.maximum(
                    speed, 1e-6
                )
                converted.setdefault((place, f"wind_speed{height}"), Vintages(keys, speed))
            else:
                continue
            del converted[place, quantity]
            converted[place, f"wind_east{height}"] = Vintages(keys, east)
            converted[place, f"wind_north{height}"] = Vintages(keys, north)
        return WeatherForecasts(converted)
