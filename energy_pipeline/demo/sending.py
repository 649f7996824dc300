"""The simulated meters, as senders to the portal's API."""

import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from energy_pipeline.demo.meters import ROOF_KW, TURBINE_KW, true_readings
from energy_pipeline.demo.writing import write_weather
from energy_pipeline.durations import HOUR, SECOND

EVERY = 5 * SECOND
FLICKER = 0.04
INSTRUMENTS = ("wind_speed", "wind_direction", "temperature")
HIGHEST = {"school_roof": ROOF_KW, "turbine": TURBINE_KW, "wind_direction": 359.9}


def keep_sending(folder: Path, url: str, token: str, since: pd.Timestamp) -> None:
    """Sends the samples from `since` on, and writes each new weather run. It never returns."""
    headers, due = {"Authorization": f"Bearer {token}"}, since
    with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=30) as portal:
        while True:
            times = pd.date_range(due, pd.Timestamp.now("UTC"), freq=EVERY)[:500]
            with suppress(httpx.HTTPError):  # the portal may be starting
                if len(times):
                    portal.post("/api/v1/readings", json=samples(times)).raise_for_status()
                    if (times[-1] + EVERY).floor("h") > due:
                        write_weather(folder, times[-1] + EVERY)
                    due = times[-1] + EVERY
            time.sleep(1)


def samples(times: pd.DatetimeIndex) -> list[dict[str, object]]:
    """Rows for the API, which flicker around each hour's true mean."""
    hours = pd.date_range(times[0].floor("h"), times[-1], freq=HOUR)
    means = true_readings(hours).reindex(times.floor("h"))
    values = means * np.random.default_rng(times[0].value).normal(1, FLICKER, means.shape)
    return [
        {
            "series": "turbine" if name in INSTRUMENTS else name,
            "time": at.isoformat(),
            "value": round(value, 3),
        }
        | ({"quantity": name} if name in INSTRUMENTS else {})
        for name in values
        for at, value in zip(times, values[name].clip(upper=HIGHEST.get(name)), strict=True)
    ]
