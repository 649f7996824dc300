"""A month's backfill, from files to report, for a simulated network with a year of history.

python -m benchmarks.local_weather [--sensors 100]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from energy_pipeline.defs.launch import backfill
from energy_pipeline.demo.climate import LATITUDE, LONGITUDE, weather, weather_runs
from energy_pipeline.demo.meters import ZONE, true_readings
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

SENSORS, SECONDS = 100, 180
MONTH = Month(2024, 3)
TIMES = pd.date_range("2023-03-01", "2024-04-02", freq="h", tz="UTC", name="time")
KM_PER_DEGREE = np.array([111.2, 64.6])  # north and east


def write_site(folder: Path, size: int) -> None:
    """Cold air gathers in a hollow on clear nights, and each sensor misses one day in ten."""
    random = np.random.default_rng(0)
    places = {f"sensor{i:03}": random.uniform(-5, 5, 2) for i in range(size)}
    outside = weather(TIMES)
    cooling = 3.5 * np.exp(-outside["irradiance"] / 60) * (1.3 - outside["cloud_cover"] / 100)
    local = {name: outside["temperature"] - cooling * np.exp(-km @ km / 12) for name, km in places.items()}
    readings = pd.DataFrame(local) + random.normal(0, 0.2, (len(TIMES), size))
    readings = readings.mask(
        random.random((len(TIMES) // 24 + 1, size)).repeat(24, axis=0)[: len(TIMES)] < 0.1
    )
    readings.assign(town=true_readings(TIMES)["flats"]).round(2).to_csv(folder / "readings.csv")
    weather_runs(TIMES[::24]).round(1).to_csv(folder / "weather.csv")
    degrees = np.array(list(places.values())) / KM_PER_DEGREE + (LATITUDE, LONGITUDE)
    pd.DataFrame(degrees, pd.Index(places, name="series"), ["latitude", "longitude"]).to_csv(
        folder / "positions.csv"
    )

    values = [{"column": name, "series": name, "quantity": "temperature", "unit": "degC"} for name in places]
    units = {"temperature": "degC", "cloud_cover": "%", "irradiance": "W/m2"}
    site = {
        "name": "Benchmark (simulated)",
        "timezone": ZONE,
        "latitude": LATITUDE,
        "longitude": LONGITUDE,
        "step": "1h",
        "readings": [
            {
                "files": "readings.csv",
                "time": {"column": "time", "marks": "start"},
                "values": [*values, {"column": "town", "series": "town", "unit": "kW"}],
            }
        ],
        "weather": [
            {
                "files": "weather.csv",
                "time": {"issued": "issued", "lead_hours": "lead_hours", "zone": "UTC", "marks": "start"},
                "delay": "6h",
                "values": [
                    {"column": q, "place": "town", "quantity": q, "unit": u} for q, u in units.items()
                ],
            }
        ],
        "series": {"sensor*": {"kind": "sensor"}, "town": {"kind": "demand"}},
        "positions": "positions.csv",
        "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=SENSORS)
    size = parser.parse_args().sensors
    with tempfile.TemporaryDirectory() as name:
        write_site(Path(name), size)
        project, started, used = Project.open(name), time.perf_counter(), time.process_time()
        backfill(project, MONTH, MONTH)
        seconds, cpu = time.perf_counter() - started, time.process_time() - used
        kept = len(project.warehouse.frame("from core_sensors where verdict = 'kept'"))
    print(f"{size} sensors, {kept} of them in the field: {seconds:.0f} s, and {cpu:.0f} s of CPU")
    verdict = "not judged at this size" if size < SENSORS else "met" if seconds < SECONDS else "MISSED"
    print(f"Target, {SENSORS} sensors in under {SECONDS} s: {verdict}")


if __name__ == "__main__":
    main()
