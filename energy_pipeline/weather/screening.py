"""Decides which sensors are used for the field, from the last four weeks of readings before a cutoff."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from energy_pipeline.forecasting.data.arrays import Flags, Floats, Ints, first_known, ratio, take
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Sun, Timeline
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.site.districts import Position
from energy_pipeline.weather.geometry import distances

WINDOW_DAYS = 28  # counting only times at which some sensor reported
MAX_MISSING_SHARE = 0.4
NEIGHBOURS, MIN_VOTES = 5, 3
# An outlier's RMS residual exceeds both 3 degC and 3 times the sensors' median.
OUTLIER_DEGREES, OUTLIER_FACTOR = 3.0, 3.0
SECTOR_DEGREES = 30
MIN_SUNNY_HOURS = 10  # in a sector
SUNLIT_CORRELATION, SUNLIT_DEGREES = 0.5, 2.0
COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")

Code = Literal["kept", "no_position", "missing", "frozen", "sunlit", "outlier", "new"]


@dataclass(frozen=True)
class SensorVerdict:
    code: Code
    reason: str


@dataclass(frozen=True)
class ScreeningWindow:
    """Arrays by time and sensor, as they were known at the cutoff."""

    names: tuple[str, ...]
    steps_per_hour: int
    readings: Floats  # NaN in a gap and under a mask
    repeats: Flags  # masked, and the same as the reading before
    weather: Floats  # the uncorrected forecast
    sun: Sun | None
    sunshine: Floats  # by time, in any unit

    @classmethod
    def before(
        cls, cutoff: int, sensors: Sequence[History], timeline: Timeline, weather_forecasts: WeatherForecasts
    ) -> Self:
        clean = np.column_stack([sensor.as_of(cutoff) for sensor in sensors])
        times = np.flatnonzero(np.isfinite(clean).any(axis=1))[-timeline.steps(24 * WINDOW_DAYS) :]
        readings, ends = clean[times], timeline.time(times + 1)

        def weather(stem: str, place: str = "") -> Floats:
            return weather_forecasts.at(place, stem, times, ends)

        repeats = [
            np.isclose(s.measured[times], take(s.measured, times - 1)) & (s.known_at[times] <= cutoff)
            for s in sensors
        ]
        sunshine: Floats = np.zeros(len(times))
        if sun := timeline.sun:
            sun = Sun(sun.elevation[times], sun.azimuth[times], sun.night[times], sun.southern)
            clearness = first_known(
                1 - weather("cloud_cover") / 100, _clearness(readings, timeline.date[times])
            )
            sunshine = first_known(
                weather("irradiance"), 1000 * np.sin(np.radians(sun.elevation.clip(0))) * clearness
            )
        return cls(
            tuple(sensor.name for sensor in sensors),
            timeline.steps(1),
            readings,
            np.column_stack(repeats) & np.isnan(readings),
            np.column_stack([weather("temperature", sensor.place) for sensor in sensors]),
            sun,
            sunshine,
        )


def screen(window: ScreeningWindow, positions: Mapping[str, Position]) -> dict[str, SensorVerdict]:
    """A verdict for each sensor in the window: "kept", or the fault for which it is left out."""
    verdicts = {
        name: _availability(window, column)
        if name in positions
        else SensorVerdict("no_position", "It has no position.")
        for column, name in enumerate(window.names)
    }
    judged = [column for column, name in enumerate(window.names) if verdicts[name].code == "kept"]
    if not judged:
        return verdicts
    residuals = _residuals(window, judged, [positions[window.names[column]] for column in judged])
    rms_values = np.sqrt(ratio(np.nansum(residuals**2, axis=0), np.isfinite(residuals).sum(axis=0)))
    median_rms = float(np.median(np.nan_to_num(rms_values))) if len(judged) >= MIN_VOTES else 0.0
    for column, residual, rms in zip(judged, residuals.T, rms_values, strict=True):
        if fault := _sunlit(window, residual) or _outlier(rms, median_rms):
            verdicts[window.names[column]] = fault
    return verdicts


def _availability(window: ScreeningWindow, column: int) -> SensorVerdict:
    absent, repeats = np.isnan(window.readings[:, column]), window.repeats[:, column]
    if not len(absent):
        return SensorVerdict("missing", "The network has no usable reading yet.")
    share = f"{absent.mean():.0%} of the times at which the network reported"
    if repeats[-24 * window.steps_per_hour :].all():
        return SensorVerdict("frozen", "It has repeated its last value for a day or more.")
    if absent.mean() <= MAX_MISSING_SHARE:
        return SensorVerdict(
            "kept", f"It has a reading at {1 - absent.mean():.0%} of the times, and no fault."
        )
    if repeats.sum() > absent.sum() / 2:
        return SensorVerdict("frozen", f"It missed {share}, mostly by repeating its last value.")
    return SensorVerdict("missing", f"It missed {share}.")


def _residuals(window: ScreeningWindow, columns: list[int], positions: list[Position]) -> Floats:
    """Each sensor's error against the weather forecast, less the median error of its neighbourhood.

    This removes effects that the forecast models, such as altitude, and errors that it makes everywhere.
    """
    weather = window.weather[:, columns]
    errors = window.readings[:, columns] - np.nan_to_num(weather)
    # With under MIN_VOTES sensors, pad the median with zeros: the forecast's error against itself.
    votes = np.where(np.isfinite(weather[:, :1]), 0, np.nan).repeat(max(MIN_VOTES - len(columns), 0), axis=1)
    around = np.argsort(distances(positions, positions), axis=1, kind="stable")[:, : NEIGHBOURS + 1]
    return errors - np.column_stack([_median(np.hstack([errors[:, near], votes])) for near in around])


def _median(table: Floats) -> Floats:
    """The median of each row, ignoring NaN."""
    ordered, count = np.sort(table, axis=1), np.isfinite(table).sum(axis=1, keepdims=True)
    return np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1).mean(axis=1)


def _clearness(readings: Floats, dates: Ints) -> Floats:
    """Sky clearness from 0 to 1, estimated from the day's temperature range (Hargreaves and Samani 1982)."""
    if not len(dates):
        return np.zeros(0)
    _, firsts, day = np.unique(dates, return_index=True, return_inverse=True)
    middle = _median(readings)
    ranges = np.maximum.reduceat(middle, firsts) - np.minimum.reduceat(middle, firsts)
    return np.sqrt(ranges / (ranges.max() or 1))[day]


def _sunlit(window: ScreeningWindow, residual: Floats) -> SensorVerdict | None:
    """A verdict if the residual rises with sunshine while the sun is in some sector of azimuth, or else None.

    Twilight is added to each sector's sample, so that it has low-sunshine hours even in a cloudless month.
    """
    if window.sun is None:
        return None
    known, elevation = np.isfinite(residual), window.sun.elevation
    twilight, sector = known & (np.abs(elevation + 3) < 6), window.sun.azimuth // SECTOR_DEGREES
    excess = {}
    for number in np.unique(sector):
        lit = known & (sector == number) & (elevation >= 3)
        if lit.sum() >= MIN_SUNNY_HOURS * window.steps_per_hour:
            bright = lit & (window.sunshine >= np.quantile(window.sunshine[lit], 0.7))
            sunshine, error = window.sunshine[lit | twilight], residual[lit | twilight]
            if sunshine.std() and error.std() and np.corrcoef(sunshine, error)[0, 1] > SUNLIT_CORRELATION:
                # Subtract a positive intercept only: being warm all day or cold at dusk is not sunlight.
                shade = max(np.polyfit(sunshine, error, 1)[1], 0)
                excess[number] = residual[bright].mean() - shade
    worst = max(excess, key=excess.__getitem__, default=None)
    if worst is None or excess[worst] < SUNLIT_DEGREES:
        return None
    side = COMPASS[round((worst + 0.5) * SECTOR_DEGREES / 45) % 8]
    return SensorVerdict(
        "sunlit", f"It reads {excess[worst]:.1f} °C too warm when the sun shines from the {side}."
    )


def _outlier(rms: float, median_rms: float) -> SensorVerdict | None:
    if rms > max(OUTLIER_DEGREES, OUTLIER_FACTOR * median_rms):
        return SensorVerdict(
            "outlier", f"It is typically {rms:.1f} °C away from what is measured or expected around it."
        )
    return None
