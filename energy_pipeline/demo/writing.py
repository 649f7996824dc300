"""The simulated site as a folder of files."""

from pathlib import Path

import pandas as pd

from energy_pipeline.demo.climate import weather_runs
from energy_pipeline.demo.faults import faulty_readings
from energy_pipeline.demo.meters import ZONE
from energy_pipeline.demo.noise import hour_numbers
from energy_pipeline.durations import DAY, HOUR
from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing

HISTORY = 150 * DAY
WEATHER_DELAY = 6 * HOUR  # as in site.yaml
SITE_FILE = Path(__file__).with_name("site.yaml")
MARKER_FILE = "SIMULATED"  # a file that marks a folder as written by the demo, and so safe to overwrite
TIME_FORMAT = "%Y-%m-%d %H:%M"


def write_demo_site(folder: Path, now: pd.Timestamp) -> None:
    """Write site.yaml and the data known at `now`. A later `now` moves the window and changes no value."""
    if any(folder.glob("[!.]*")) and not (folder / MARKER_FILE).exists():
        raise InputError(
            f"{folder}: this folder holds other files, which the demo might overwrite. Name a new one."
        )
    end = now.tz_convert("UTC").floor("h")
    times = pd.date_range(end - HISTORY, end, freq=HOUR, inclusive="left", name="time")
    readings = faulty_readings(times)
    turbine = readings[["turbine", "wind_speed", "wind_direction", "temperature"]]
    issues = pd.date_range(times[0].floor("D") - DAY, end - WEATHER_DELAY, freq=DAY)
    texts = {
        MARKER_FILE: "All data here is simulated. The demo writes it anew each time.\n",
        "meters.csv": _meter_export(readings),
        "solar.csv": _csv(readings[["school_roof"]].rename(columns={"school_roof": "power_kw"}), 2),
        "turbine.csv": _csv(turbine.rename(columns={"turbine": "power_kw"}), 2),
        "weather.csv": _csv(weather_runs(issues), 1),
        "site.yaml": SITE_FILE.read_text(encoding="utf-8"),
    }
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text, encoding="utf-8")


def _csv(table: pd.DataFrame, decimals: int) -> str:
    return table.round(decimals).to_csv(date_format=TIME_FORMAT, lineterminator="\n")


def _meter_export(readings: pd.DataFrame) -> str:
    """The demand as a utility would send it: kWh, stamped in local time at the end of each hour."""
    table = readings[["bakery", "school", "flats", "farm"]].round(3).astype(object)
    table.loc[hour_numbers(readings.index) % (HISTORY // HOUR) == 1234, "farm"] = "#VALUE!"
    table.index = (readings.index + HOUR).tz_convert(ZONE).rename("hour_ending")
    return table.to_csv(lineterminator="\n")
