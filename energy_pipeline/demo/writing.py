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
LIVE_SOURCE = SITE_FILE.with_name("live_source.yaml").read_text(encoding="utf-8")
MARKER_FILE = "SIMULATED"  # a file that marks a folder as written by the demo, and so safe to overwrite
CORRECTIONS = "corrections.csv"
TIME_FORMAT = "%Y-%m-%d %H:%M"


def write_demo_site(folder: Path, now: pd.Timestamp, *, live: bool = False) -> None:
    """Write site.yaml and the data known at `now`. A later `now` moves the window and changes no value."""
    if any(folder.glob("[!.]*")) and not (folder / MARKER_FILE).exists():
        raise InputError(
            f"{folder}: this folder holds other files, which the demo might overwrite. Name a new one."
        )
    end = now.tz_convert("UTC").floor("h")
    times = pd.date_range(end - HISTORY, end, freq=HOUR, inclusive="left", name="time")
    readings = faulty_readings(times)
    turbine = readings[["turbine", "wind_speed", "wind_direction", "temperature"]]
    site = SITE_FILE.read_text(encoding="utf-8")
    if live or LIVE_SOURCE in (_text_of(folder / "site.yaml")):  # its readings stay in the warehouse
        site = site.replace("\n\n# Weather forecasts", f"\n{LIVE_SOURCE}\n# Weather forecasts")
    texts = {
        MARKER_FILE: "All data here is simulated. The demo writes it anew each time.\n",
        "meters.csv": _meter_export(readings),
        "solar.csv": _csv(readings[["school_roof"]].rename(columns={"school_roof": "power_kw"}), 2),
        "turbine.csv": _csv(turbine.rename(columns={"turbine": "power_kw"}), 2),
        "members.csv": SITE_FILE.with_name("members.csv").read_text(encoding="utf-8"),
        CORRECTIONS: _text_of(folder / CORRECTIONS),
        "site.yaml": site,
    }
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text, encoding="utf-8")
    write_weather(folder, now)


def write_weather(folder: Path, now: pd.Timestamp) -> None:
    end = now.tz_convert("UTC").floor("h")
    issues = pd.date_range((end - HISTORY).floor("D") - DAY, end - WEATHER_DELAY, freq=DAY)
    with replacing(folder / "weather.csv") as scratch:
        scratch.write_text(_csv(weather_runs(issues), 1), encoding="utf-8")


def _text_of(file: Path) -> str:
    return file.read_text(encoding="utf-8") if file.exists() else ""


def _csv(table: pd.DataFrame, decimals: int) -> str:
    return table.round(decimals).to_csv(date_format=TIME_FORMAT, lineterminator="\n")


def _meter_export(readings: pd.DataFrame) -> str:
    """The demand as a utility would send it: kWh, stamped in local time at the end of each hour."""
    table = readings[["bakery", "school", "flats", "farm"]].round(3).astype(object)
    table.loc[hour_numbers(readings.index) % (HISTORY // HOUR) == 1234, "farm"] = "#VALUE!"
    table.index = (readings.index + HOUR).tz_convert(ZONE).rename("hour_ending")
    return table.to_csv(lineterminator="\n")
