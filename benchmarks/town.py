"""A community of any size, made from the `commons` site's year of profiles with shifts and noise.

Its settings are those of `commons`: both forecasts, the plan, sharing, statements and the market.
Each meter has a file of its own, which grows as the days pass.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml
from pyarrow import csv

STEP, PER_DAY = 900, 96
FIRST = pd.Timestamp("2020-11-01", tz="Europe/Berlin")
ROOF_SHARE = 4 / 22  # as in `commons`
NOISE = 0.1  # of each reading


@dataclass(frozen=True)
class Town:
    commons: Path
    folder: Path
    meters: int

    def write(self, until: pd.Timestamp) -> None:
        """Writes the site with its readings up to `until`. The profiles start over after a year."""
        roofs = round(self.meters * ROOF_SHARE)
        homes = self._write_files("home", self.meters - roofs, until)
        plants = self._write_files("roof", roofs, until)
        site = yaml.safe_load((self.commons / "site.yaml").read_text())
        for source in site["readings"]:
            source["files"] = source["files"].removesuffix(".gz")
        site["community"]["members"] = {
            home: {"series": [home, *plants[number : number + 1]], "key": 1 / len(homes)}
            for number, home in enumerate(homes)
        }
        (self.folder / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False))

    def _write_files(self, kind: str, count: int, until: pd.Timestamp) -> list[str]:
        profiles = [pd.read_csv(file)["power"].to_numpy() for file in sorted(self.commons.glob(f"{kind}s/*"))]
        stamps = np.arange(int(FIRST.timestamp()), int(until.timestamp()), STEP)
        names = [f"{kind}{number:04}" for number in range(count)]
        (self.folder / f"{kind}s").mkdir(parents=True, exist_ok=True)
        for number, name in enumerate(names):
            chance = np.random.default_rng([number, kind == "home"])
            # A home keeps its weekdays and a roof its time of day.
            weeks, steps = chance.integers(-3, 4), chance.integers(-4, 5)
            shift = 7 * PER_DAY * weeks + steps if kind == "home" else PER_DAY * steps
            power = np.resize(np.roll(profiles[number % len(profiles)], shift), len(stamps))
            power = power * chance.uniform(0.6, 1.4 if kind == "home" else 0.75)
            power = (power * chance.lognormal(0, NOISE, len(stamps))).round(0 if kind == "home" else 4)
            table = pa.table({"timestamp": stamps, "power": power})
            csv.write_csv(table, self.folder / f"{kind}s/{name}.csv", csv.WriteOptions(quoting_header="none"))
        return names
