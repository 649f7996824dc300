"""A time of day that has a column of its own: a clock time, or the number of a period of the day."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.parsing.table import distinct
from energy_pipeline.ingest.parsing.timestamps import Timestamps, parse_time_of_day, range_starts, time_part
from energy_pipeline.ingest.parsing.zones import midnights

PERIODS_PER_DAY = (24, 48, 96, 144, 288)


def with_time_of_day(dates: Timestamps, cells: pa.ChunkedArray, zone: str, step: float | None) -> Timestamps:
    """Combines parsed dates with a column of clock times or period numbers.

    `step` is a period's length in seconds. If it is None, it is inferred from the highest number.
    """
    days = dates.clock - dates.clock % DAY_SECONDS
    texts, which = distinct(range_starts(cells))
    numbers = np.array([float(t) if re.fullmatch(r"\d{1,4}", t, re.ASCII) else np.nan for t in texts])
    if "24:00" in texts and all(re.fullmatch(r"(?!00)\d\d:00|\D*", text, re.ASCII) for text in texts):
        numbers = np.array([float(text[:2]) if text[:2].isdecimal() else np.nan for text in texts])
    valid_numbers = numbers[~np.isnan(numbers)]
    if len(valid_numbers) >= len(texts) / 2 and valid_numbers.size:
        if (
            valid_numbers.max() > 300
            or (valid_numbers >= 100).any() > np.isin(valid_numbers % 100, (1, 2, 61)).any()
        ):
            texts = [text.zfill(4) for text in texts]  # 15, 30, 45, 100: hours and minutes
        elif valid_numbers.min() > 0 or valid_numbers.max() > 24:
            return _numbered(days, numbers[which] - (valid_numbers.min() > 0), zone, step, dates.format)
    seconds, offsets = np.array([_time_of_day(text) for text in texts]).T
    offset = None if np.isnan(offsets).all() else offsets[which]
    return Timestamps(days + seconds[which], offset, dates.format)


def _time_of_day(text: str) -> tuple[float, float]:
    if re.fullmatch(r"0[.,]\d{3,}|0[.,](5|25|75)", text):  # a spreadsheet's fraction of a day
        return round(float(text.replace(",", ".")) * DAY_SECONDS), np.nan
    return parse_time_of_day(time_part(text)) if text else (np.nan, np.nan)


def _numbered(
    days: np.ndarray, passed: np.ndarray, zone: str, step: float | None, format: str | None
) -> Timestamps:
    """The start times of numbered periods. `passed` is each period's index in its day, from 0.

    On a day when the clocks change, most files number the elapsed periods, up to 23 or 25 hours. If that
    day's periods add up to 24 hours, they are read as local clock times instead.
    """
    most = np.nanmax(passed) + 1
    length = step or DAY_SECONDS / next((count for count in PERIODS_PER_DAY if most <= count * 25 / 24), 288)
    seconds = passed * length
    each, which = np.unique(np.nan_to_num(days), return_inverse=True)
    day_starts, day_ends = midnights(each, zone), midnights(each + DAY_SECONDS, zone)
    reached = pd.Series(seconds + length).groupby(which).transform("max").to_numpy()
    numbers_elapsed_time = (day_ends - day_starts != DAY_SECONDS)[which] & (reached != DAY_SECONDS)
    seconds[seconds >= np.where(numbers_elapsed_time, DAY_SECONDS + HOUR_SECONDS, DAY_SECONDS)] = np.nan
    return Timestamps(
        days + seconds, np.where(numbers_elapsed_time, (each - day_starts)[which], np.nan), format, length
    )
