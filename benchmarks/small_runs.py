"""The CPU time of a `run` that has nothing new, and of one that has one more hour.

    python -m benchmarks.small_runs [--years 1 10] [--community] [--keep DIR]

The site has 20 hourly meters, a file for each, and a day-ahead forecast. Its readings end a few hours ago,
and its runs are live. Times are given as multiples of that of importing Dagster, DuckDB and pandas, which is
measured between the runs, so that a machine whose speed drifts affects both alike.
"""

import argparse
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.commands import energy_pipeline, python

METERS, ROOFS, REPEATS = 20, 4, 5
HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Hamlet:
    folder: Path
    community: bool

    def write_settings(self) -> None:
        names = self._names()
        values = [{"column": "kwh", "series": "{file}", "unit": "kWh", "cumulative": False}]
        site: dict[str, object] = {
            "name": "Hamlet",
            "timezone": "Europe/Berlin",
            "step": "1h",
            "latitude": 52.0,
            "longitude": 10.0,
            "readings": [{"files": "*.csv", "time": {"column": "time", "marks": "start"}, "values": values}],
            "series": {"home*": {"kind": "demand"}, "roof*": {"kind": "solar"}},
            "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
        }
        if self.community:
            site["tariff"] = {"import": 0.3, "export": 0.1, "community": 0.2}
            site["community"] = {"sharing": "pro_rata", "members": {n: {"series": [n]} for n in names}}
        self.folder.mkdir(parents=True)
        (self.folder / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False))
        for name in names:
            (self.folder / f"{name}.csv").write_text("time,kwh\n")

    def append(self, start: pd.Timestamp, end: pd.Timestamp) -> None:
        times = pd.date_range(start, end, freq=HOUR, inclusive="left")
        stamps, hour = times.strftime("%Y-%m-%dT%H:%M:%SZ"), times.hour.to_numpy()
        for number, name in enumerate(self._names()):
            noise = np.random.default_rng([number, start.value]).lognormal(0, 0.25, len(times))
            sun = 4 * np.sin(np.pi * (hour - 5) / 12).clip(0)
            usual = sun if name.startswith("roof") else 0.3 + 0.8 * np.exp(-((hour - 18) ** 2) / 8)
            rows = pd.DataFrame({"time": stamps, "kwh": (usual * noise).round(3)})
            rows.to_csv(self.folder / f"{name}.csv", mode="a", header=False, index=False)

    def _names(self) -> list[str]:
        return [f"{'roof' if number < ROOFS else 'home'}{number:02}" for number in range(METERS)]


def measure(folder: Path, years: int, community: bool) -> None:
    end = pd.Timestamp.now("UTC").floor("h") - REPEATS * HOUR
    hamlet = Hamlet(folder, community)
    hamlet.write_settings()
    hamlet.append(end - pd.DateOffset(years=years), end)
    print(f"{years} years, first run: {energy_pipeline('run', folder)}", flush=True)
    seconds: dict[str, list[float]] = {"imports": [], "nothing new": [], "one more hour": []}
    for repeat in range(REPEATS):
        seconds["imports"].append(python("-c", "import dagster, duckdb, pandas").cpu_seconds)
        seconds["nothing new"].append(energy_pipeline("run", folder).cpu_seconds)
        hamlet.append(end + repeat * HOUR, end + (repeat + 1) * HOUR)
        seconds["one more hour"].append(energy_pipeline("run", folder).cpu_seconds)
    imports = statistics.median(seconds["imports"])
    for case, times in seconds.items():
        median = statistics.median(times)
        spread = f"{min(times):.2f} to {max(times):.2f}"
        print(f"  {case}: {median:.2f} s of CPU ({spread}), {median / imports:.2f} times the imports")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--community", action="store_true", help="bill each meter to a member")
    parser.add_argument("--keep", type=Path, help="keep the sites in this folder")
    given = parser.parse_args()
    for years in given.years:
        with tempfile.TemporaryDirectory() as scratch:
            measure((given.keep or Path(scratch)) / f"hamlet{years}", years, given.community)


if __name__ == "__main__":
    main()
