"""A SIMULATED town in a valley. On clear nights cold air pools there, which the weather model misses."""

import numpy as np
import pandas as pd
import yaml
from pvlib.solarposition import ephemeris

from energy_pipeline.project import Project

LATITUDE, LONGITUDE = 46.2, 9.0
SENSORS = {  # km north and east of the town's centre
    "s_centre": (0, 0),
    "s_church": (0.5, 1),
    "s_hill": (6, 5),
    "s_mill": (-1, -0.5),
    "s_ridge": (7, 3),
    "s_south_wall": (0.3, -0.6),
}


def position(north, east):
    return [LATITUDE + north / 111.2, LONGITUDE + east / 77.0]


def simulate(start="2023-01-10", end="2023-04-01", *, effect=True, seed=0):
    """Hourly. Without `effect`, the heating follows the weather model's own temperature."""
    random = np.random.default_rng(seed)
    times = pd.date_range(start, end, freq="h", tz="UTC", inclusive="left", name="time")

    def drifting(hours):
        knots = random.standard_normal(len(times) // hours + 2)
        return np.interp(np.arange(len(times)) / hours, np.arange(len(knots)), knots)

    def noise(size):
        return random.normal(0, size, len(times))

    sun = ephemeris(times + pd.Timedelta("30min"), LATITUDE, LONGITUDE).set_axis(times)
    clear, hour = 1 / (1 + np.exp(-3 * drifting(18))), times.hour.to_numpy()
    irradiance = 950 * np.sin(np.radians(sun["elevation"].clip(0))) * (0.15 + 0.85 * clear)
    model = 4 + 3 * drifting(70) + (1 + 4 * clear) * np.cos((hour - 14) * np.pi / 12)
    # The pool forms night by night, and a spell of fog keeps the valley cold for days.
    pool = 4 * clear * (sun["elevation"].to_numpy() < 0) + 2.5 * drifting(60)

    def local(north, east):
        return model - pool * np.exp(-(north**2 + east**2) / 50) * 0.6 - pool * 0.4

    table = pd.DataFrame({name: local(*km) + noise(0.2) for name, km in SENSORS.items()}, times)
    table["s_south_wall"] += 0.012 * irradiance * (np.abs(sun["azimuth"] - 180) < 45)
    heating = 4 * np.maximum(16 - (local(0, 0) if effect else model), 0)
    table["town"] = 60 + 15 * np.sin((hour - 11) * np.pi / 12) + heating + noise(2)
    return table.assign(model=model, irradiance=irradiance, roof=irradiance / 20).round(2)


def write_site(folder, table, **keys):
    table.to_csv(folder / "town.csv", date_format="%Y-%m-%d %H:%M")
    rows = [f"{name},{','.join(map(str, position(*km)))}\n" for name, km in SENSORS.items()]
    (folder / "positions.csv").write_text("series,latitude,longitude\n" + "".join(rows))
    source = {"files": "town.csv", "time": {"column": "time", "zone": "UTC", "marks": "start"}}
    temperature = {"quantity": "temperature", "unit": "degC"}
    readings = [{"column": name, "series": name, **temperature} for name in SENSORS if name in table]
    readings += [{"column": name, "series": name, "unit": "kW"} for name in ("town", "roof")]
    weather = [
        {"column": "model", "place": "valley", **temperature},
        {"column": "irradiance", "place": "valley", "quantity": "irradiance", "unit": "W/m2"},
    ]
    site = {
        "name": "Simulated town",
        "timezone": "Europe/Zurich",
        "latitude": LATITUDE,
        "longitude": LONGITUDE,
        "step": "1h",
        "effort": "fast",
        "readings": [source | {"values": readings}],
        "weather": [source | {"values": weather}],
        "series": {"s_*": {"kind": "sensor"}, "town": {"kind": "demand"}, "roof": {"kind": "solar"}},
        "positions": "positions.csv",
        "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site | keys))
    return Project.open(folder)
