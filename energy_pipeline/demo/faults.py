"""Faults for the checks and masks to find. They recur on a fixed calendar, so every window has them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.demo.climate import weather
from energy_pipeline.demo.meters import TURBINE_KW, idle_kw, true_readings
from energy_pipeline.demo.noise import EPOCH, hour_numbers, white_noise
from energy_pipeline.durations import DAY, HOUR

CYCLE = 75 * DAY


@dataclass(frozen=True)
class Fault:
    kind: str
    series: str
    start: pd.Timestamp
    hours: int

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=self.hours, freq=HOUR)


def faults_between(start: pd.Timestamp, end: pd.Timestamp) -> list[Fault]:
    cycles = range((start - EPOCH) // CYCLE, (end - EPOCH) // CYCLE + 1)
    faults = (fault for cycle in cycles for fault in _faults_from(EPOCH + cycle * CYCLE))
    return [fault for fault in faults if fault.start < end and fault.times[-1] >= start]


def faulty_readings(times: pd.DatetimeIndex) -> pd.DataFrame:
    """The true readings with the faults in them. A gap is NaN."""
    readings = true_readings(times)
    for fault in faults_between(times[0], times[-1] + HOUR):
        readings.loc[times.isin(fault.times), fault.series] = _faulty_values(fault)[fault.times.isin(times)]
    return readings


def _faults_from(start: pd.Timestamp) -> list[Fault]:
    def on(day: int, hour: int) -> pd.Timestamp:
        return start + day * DAY + hour * HOUR

    return [
        Fault("frozen", "flats", on(6, 9), 20),
        Fault("spike", "farm", on(15, 11), 1),
        Fault("dropout", "flats", on(27, 16), 3),
        Fault("impossible", "school_roof", on(36, 11), 1),
        Fault("gap", "bakery", on(44, 9), 1),
        Fault("gap", "school", on(58, 5), 30),
        Fault("stop", "turbine", _windiest(on(5, 0), on(35, 0), 9), 9),
        Fault("curtailment", "turbine", _windiest(on(40, 0), on(70, 0), 10), 10),
    ]


def _windiest(start: pd.Timestamp, end: pd.Timestamp, hours: int) -> pd.Timestamp:
    """The start of the window of `hours` hours with the highest minimum wind speed."""
    speed = weather(pd.date_range(start, end, freq=HOUR))["wind_speed"]
    return speed.rolling(hours).min().idxmax() - (hours - 1) * HOUR


def _faulty_values(fault: Fault) -> np.ndarray:
    true, hours = true_readings(fault.times)[fault.series].to_numpy(), hour_numbers(fault.times)
    by_kind = {
        "frozen": true[0],
        "spike": 8 * true,
        "dropout": 0.0,
        "impossible": 6553.5,  # the largest number that a 16-bit logger can count in tenths
        "gap": np.nan,
        "stop": idle_kw(hours),
        "curtailment": np.minimum(true, 0.4 * TURBINE_KW + 0.2 * white_noise("set point", hours)),
    }
    return np.broadcast_to(by_kind[fault.kind], fault.hours)
