"""The weather, as it was expected at any moment."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats, Ints, known_mean, take

SPAN = 2**33  # more epoch seconds than there will be for two centuries


@dataclass(frozen=True)
class Vintages:
    """One quantity at one place: each value that any run gave for each interval."""

    keys: Ints  # ascending: interval * SPAN + the time it was known, which is 0 for always
    values: Floats

    @classmethod
    def of(cls, interval: Ints, known_at: Ints, values: Floats) -> Self:
        """Of values for one interval that were known at one time, the last given wins."""
        keys = interval.astype(np.int64) * SPAN + known_at
        order = np.argsort(keys, kind="stable")
        last = np.diff(keys[order], append=np.iinfo(np.int64).max) > 0
        return cls(keys[order][last], values[order][last])

    def at(self, interval: Ints, moment: Ints) -> Floats:
        """What the newest run known at each moment said of each interval; NaN where none reached it."""
        if self._always is not None:
            return take(self._always, interval)
        found = np.searchsorted(self.keys, interval * SPAN + moment, side="right") - 1
        return np.where((found >= 0) & (self.keys[found] // SPAN == interval), self.values[found], np.nan)

    def known(self, moment: int, before: int) -> "Vintages":
        """What was known at `moment` of the intervals before `before`."""
        kept = (self.keys % SPAN <= moment) & (self.keys // SPAN < before)
        return Vintages(self.keys[kept], self.values[kept])

    def then(self, later: "Vintages") -> "Vintages":
        keys = np.concatenate([self.keys, later.keys])
        return Vintages.of(keys // SPAN, keys % SPAN, np.concatenate([self.values, later.values]))

    @cached_property
    def _always(self) -> Floats | None:
        """A plain array, if no value has a time at which it became known."""
        if (self.keys % SPAN).any():
            return None
        plain = np.full(self.keys.max(initial=0) // SPAN + 1, np.nan)
        plain[self.keys // SPAN] = self.values
        return plain


WeatherKey = tuple[str, str]  # place and quantity


@dataclass(frozen=True)
class WeatherForecasts:
    tracks: dict[WeatherKey, Vintages] = field(default_factory=dict)

    def track(self, source: WeatherKey) -> Vintages:
        return self.tracks.get(source) or Vintages(np.zeros(0, np.int64), np.zeros(0))

    def at(self, place: str, stem: str, interval: Ints, moment: Ints) -> Floats:
        """A quantity, of any height, as expected at each moment: at that place, or else on average."""
        sources = [source for source in sorted(self.tracks) if re.fullmatch(rf"{stem}(_\d+m)?", source[1])]
        found = np.full(len(interval), np.nan)
        for among in ([source for source in sources if source[0] == place], sources):
            if among and (rows := np.isnan(found)).any():
                found[rows] = known_mean([self.tracks[s].at(interval[rows], moment[rows]) for s in among])
        return found

    def known(self, moment: int, before: int) -> "WeatherForecasts":
        cropped = {source: track.known(moment, before) for source, track in sorted(self.tracks.items())}
        return WeatherForecasts({source: track for source, track in cropped.items() if len(track.keys)})

    def plus(self, tracks: dict[WeatherKey, Vintages]) -> "WeatherForecasts":
        return WeatherForecasts(self.tracks | tracks)

    def with_wind(self) -> "WeatherForecasts":
        """Each wind as a speed and the east and north parts of a unit vector, so that 359° is next to 1°."""
        tracks = dict(self.tracks)
        for (place, quantity), track in self.tracks.items():
            if quantity.startswith("wind_direction"):
                height, angle = quantity.removeprefix("wind_direction"), np.radians(track.values)
                keys, east, north = track.keys, -np.sin(angle), -np.cos(angle)
            elif quantity.startswith("wind_u") and (place, f"wind_v{quantity[6:]}") in tracks:
                height = quantity.removeprefix("wind_u")
                other = tracks.pop((place, f"wind_v{height}"))
                keys, ours, theirs = np.intersect1d(track.keys, other.keys, return_indices=True)
                speed = np.hypot(track.values[ours], other.values[theirs])
                east, north = np.array([track.values[ours], other.values[theirs]]) / np.maximum(speed, 1e-6)
                tracks.setdefault((place, f"wind_speed{height}"), Vintages(keys, speed))
            else:
                continue
            del tracks[place, quantity]
            tracks[place, f"wind_east{height}"] = Vintages(keys, east)
            tracks[place, f"wind_north{height}"] = Vintages(keys, north)
        return WeatherForecasts(tracks)
