"""A simulated farm with two batteries, a van, a dryer and a heat pump, and its year in closed loop.

    python -m benchmarks.farm SHARED [--folder DIR]

Its demand is that of four homes of `commons`, and its roof has 30 kW of that site's solar profiles. The
temperature and its forecasts are the demo's. The spot prices are made up: they follow the time of day, and
fall with the sun.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.commands import energy_pipeline
from energy_pipeline.demo import climate
from energy_pipeline.demo.noise import hour_numbers, smooth_noise
from energy_pipeline.plan.worth import total_worth
from energy_pipeline.project import Project

FIRST, LAST = "2020-11", "2021-10"
DEVICES: dict[str, dict[str, Any]] = {
    "store": {"kind": "battery", "capacity_kwh": 30, "power_kw": 10, "floor": 0.1, "wear_per_kwh": 0.02},
    "shed": {"kind": "battery", "capacity_kwh": 10, "charge_kw": 3, "discharge_kw": 5, "round_trip": 0.85},
    "van": {
        "kind": "vehicle",
        "power_kw": 11,
        "min_power_kw": 4.1,
        "needs": [{"energy_kwh": 30, "from": "18:00", "by": "07:00"}],
    },
    "dryer": {"kind": "appliance", "power_kw": 3, "runs": "2h", "between": "08:00-18:00"},
    "house": {
        "kind": "heat",
        "power_kw": 4,
        "cop": 3,
        "loss_kw_per_k": 0.3,
        "capacity_kwh_per_k": 8,
        "comfort": [19, 22],
    },
}
UTC = {"column": "time", "zone": "UTC", "marks": "start"}
SITE: dict[str, Any] = {
    "name": "Simulated farm",
    "timezone": "Europe/Berlin",
    "latitude": 48.14,
    "longitude": 11.58,
    "step": "15min",
    "readings": [
        {
            "files": "meters.csv",
            "time": UTC,
            "values": [{"column": name, "series": name, "unit": "kW"} for name in ("farm", "roof")],
        }
    ],
    "weather": [
        {
            "files": "weather.csv",
            "time": {"issued": "issued", "lead_hours": "lead_hours", "zone": "UTC", "marks": "start"},
            "values": [{"column": "temperature", "place": "farm", "quantity": "temperature", "unit": "degC"}],
        }
    ],
    "series": {"farm": {"kind": "demand"}, "roof": {"kind": "solar", "capacity_kw": 30, "curtailable": True}},
    "forecasts": {"ahead": {"issue": "0 8,14 * * *", "horizon": "48h"}},
    "tariff": {
        "import": {"spot": 1.2, "price": 0.15},
        "export": {"spot": 1},
        "spot": {"files": "spot.csv", "time": UTC, "column": "price", "per": "kWh"},
    },
    "plan": {"forecast": "ahead", "weights": {"cost": 1}, "flexibility": 0, "devices": DEVICES},
}


def write_site(shared: Path, folder: Path) -> None:
    def summed(pattern: str) -> pd.Series:
        files = sorted((shared / "sites/commons").glob(pattern))
        total = sum(pd.read_csv(file, index_col="timestamp").power for file in files)
        return total.set_axis(pd.to_datetime(total.index, unit="s").rename("time"))  # type: ignore[attr-defined]

    meters = pd.DataFrame({"farm": summed("homes/home0[1-4].*") / 1000, "roof": summed("roofs/*") * 7.5})
    meters.round(3).to_csv(folder / "meters.csv")
    sun = meters.roof.resample("h").mean() / 30
    hours, clock = hour_numbers(sun.index.tz_localize("UTC")), sun.index.hour.to_numpy()
    peaks = 0.05 * np.exp(-((clock - 7) ** 2) / 4) + 0.08 * np.exp(-((clock - 18) ** 2) / 6)
    price = 0.08 + peaks - 0.12 * sun + 0.03 * smooth_noise("spot", hours, 30)
    price.round(4).rename("price").to_csv(folder / "spot.csv")
    issues = pd.date_range(sun.index[0].floor("D"), sun.index[-1], freq="12h", tz="UTC")
    climate.weather_runs(issues)[["temperature"]].round(2).to_csv(folder / "weather.csv")
    (folder / "site.yaml").write_text(yaml.safe_dump(SITE, sort_keys=False), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--folder", type=Path, help="keep the site in this folder, for plan_peers and replan")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := given.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        write_site(given.shared, folder)
        cost = energy_pipeline("backfill", folder, "--from", FIRST, "--to", LAST)
        print(f"From files to the report: {cost}")
        with Project.open(folder).warehouse.reading() as db:
            print(total_worth(db).loc[["no_plan", "rule", "plan", "foresight"]].round(2).to_string())
            print(db.execute("select status, count(*) from out_plan_summaries group by all").fetchall())


if __name__ == "__main__":
    main()
