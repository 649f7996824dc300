"""A site's sensors and districts, and the screening and field that are fitted to them at a cutoff."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, Ints, first_known, ratio
from energy_pipeline.forecasting.data.feeds import Upstream
from energy_pipeline.forecasting.data.weather import Vintages, WeatherKey
from energy_pipeline.site.districts import District, Position
from energy_pipeline.stable_ids import stable_id
from energy_pipeline.weather.geometry import distances, points_within
from energy_pipeline.weather.kriging import Field
from energy_pipeline.weather.screening import ScreeningWindow, SensorVerdict, screen

LOCAL_TEMPERATURE: WeatherKey = ("site", "local_temperature")
SOLAR_FORECAST: WeatherKey = ("site", "solar_forecast")
WHOLE_SITE = "whole site"
NEW = SensorVerdict("new", "It has too little history for a model of its own.")


@stable_id("Network")
@dataclass(frozen=True)
class Network:
    """A feed: turns the sensors' and solar forecasts into the inputs LOCAL_TEMPERATURE and SOLAR_FORECAST."""

    positions: dict[str, Position] | None  # None treats all sensors as being at one position
    districts: dict[str, District] = field(default_factory=dict)
    shares: dict[int, tuple[float, ...]] = field(default_factory=dict)  # of consumption, by epoch second

    def __call__(self, upstream: Upstream) -> dict[WeatherKey, Vintages]:
        fitted_network = self.fit(upstream, modelled=upstream.forecasts)
        vintages = solar_forecast(upstream)
        if fitted_network and fitted_network.kept:
            keys, values = align([upstream.forecasts[name] for name in fitted_network.kept])
            vintages[LOCAL_TEMPERATURE] = as_vintages(keys, fitted_network.kriged(values))
        return vintages

    def as_of(self, moment: int) -> Self:
        """The network without the shares that apply only after `moment`, in epoch seconds."""
        return replace(self, shares={time: shares for time, shares in self.shares.items() if time <= moment})

    def fit(self, upstream: Upstream, modelled: Collection[str]) -> "FittedNetwork | None":
        """Screen the sensors and fit the field, on the data known at the cutoff.

        `modelled` names the sensors that have a fitted forecast model: only those can be kept. Returns None
        before any sensor has reported.
        """
        cutoff = upstream.cutoff
        sensors = [
            history
            for _, history in sorted(upstream.histories.items())
            if history.kind == "sensor" and np.isfinite(history.measured[history.known_at <= cutoff]).any()
        ]
        if not sensors:
            return None
        window = ScreeningWindow.before(cutoff, sensors, upstream.timeline, upstream.weather_forecasts)
        given = dict.fromkeys(window.names, (0.0, 0.0)) if self.positions is None else self.positions
        positions = {name: given[name] for name in window.names if name in given}
        since = max(self.as_of(cutoff).shares, default=None)
        shares = np.ones(len(self.districts) or 1) if since is None else np.array(self.shares[since])
        return FittedNetwork.of(window, positions, modelled, self._areas(positions), shares / shares.sum())

    def _areas(self, positions: Mapping[str, Position]) -> dict[str, Floats]:
        areas = {name: points_within(district.corners) for name, district in self.districts.items()}
        return areas or {WHOLE_SITE: np.array(list(positions.values()))}


@dataclass(frozen=True)
class FittedNetwork:
    """The sensors' verdicts and the field at one cutoff. Methods take degC by time and kept sensor."""

    verdicts: dict[str, SensorVerdict]
    positions: dict[str, Position]
    kept: tuple[str, ...]
    field: Field
    areas: dict[str, Floats]  # positions that cover each district
    shares: Floats  # by district

    @classmethod
    def of(
        cls,
        window: ScreeningWindow,
        positions: dict[str, Position],
        modelled: Collection[str],
        areas: dict[str, Floats],
        shares: Floats,
    ) -> Self:
        verdicts = {
            name: NEW if verdict.code == "kept" and name not in modelled else verdict
            for name, verdict in screen(window, positions).items()
        }
        kept = tuple(name for name in window.names if verdicts[name].code == "kept")
        readings = window.readings[:, [window.names.index(name) for name in kept]]
        fitted = Field.fit(np.array([positions[name] for name in kept]), readings)
        return cls(verdicts, positions, kept, fitted, areas, shares)

    @property
    def sensors(self) -> Floats:
        return np.array([self.positions[name] for name in self.kept])

    def by_district(self, values: Floats) -> tuple[Floats, Floats]:
        """The temperature and its standard deviation, by time and district."""
        return self.field.area_means(list(self.areas.values()), self.sensors, values)

    def kriged(self, values: Floats) -> Floats:
        """The districts' temperatures, weighted by their consumption."""
        return (self.by_district(values)[0] * self.shares).sum(axis=1)

    def unsmoothed(self, values: Floats) -> Floats:
        """Like `kriged`, but each district takes the plain mean of the sensors that are nearest to it."""
        nearest = np.argmin(
            [distances(self.sensors, area).min(axis=1) for area in self.areas.values()], axis=0
        )
        means = [first_known(_mean(values[:, nearest == i]), _mean(values)) for i in range(len(self.areas))]
        return self.shares @ np.array(means)


def solar_forecast(upstream: Upstream) -> dict[WeatherKey, Vintages]:
    """The sum of the solar forecasts. If some are missing, the rest are scaled up by their usual share."""
    plants = [name for name in sorted(upstream.forecasts) if upstream.histories[name].kind == "solar"]
    if not plants:
        return {}
    keys, values = align([upstream.forecasts[name] for name in plants])
    sizes = np.array([np.nanmean(np.abs(upstream.histories[name].as_of(upstream.cutoff))) for name in plants])
    covered = (np.isfinite(values) * sizes).sum(axis=1) / sizes.sum()
    return {SOLAR_FORECAST: as_vintages(keys, ratio(np.nansum(values, axis=1), covered))}


def align(vintages: Sequence[Vintages]) -> tuple[Ints, Floats]:
    """Outer-join forecasts on (interval, issue). Returns the keys, and the values by key and forecast."""
    keys = np.unique(np.concatenate([forecast.keys for forecast in vintages]))
    values = np.full((len(keys), len(vintages)), np.nan)
    for column, forecast in enumerate(vintages):
        values[np.searchsorted(keys, forecast.keys), column] = forecast.values
    return keys, values


def as_vintages(keys: Ints, values: Floats) -> Vintages:
    known = np.isfinite(values)
    return Vintages(keys[known], values[known])


def _mean(values: Floats) -> Floats:
    return ratio(np.nansum(values, axis=1), np.isfinite(values).sum(axis=1))
