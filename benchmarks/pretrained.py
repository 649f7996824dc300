"""Forecast errors over Chronos-2's, with a full history and on meters that are five days old.

    python -m benchmarks.pretrained SHARED [SITE ...] [--ages young old] [--pretrained] [--live] [--homes DIR]

SHARED holds score.py, young.py and sites/. There, pretrained.json has Chronos-2's scores and their issues.
With --pretrained the sites set that key. With --live, a live issue of the site's meters is timed too.
"""

import argparse
import importlib
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.commands import energy_pipeline, python

YOUNG_DAYS = 5
KEPT = ("name", "timezone", "latitude", "longitude", "country", "step", "readings", "weather", "series")


def copy_of(shared: Path, name: str, age: str, folder: Path, pretrained: bool) -> Path:
    """The site with the scored forecasts alone, so that the time is theirs."""
    site = shared / "sites" / name
    if age == "young":
        python(shared / "young.py", site, YOUNG_DAYS, folder)
        site = folder
    else:
        folder.mkdir(parents=True)
        for path in site.iterdir():
            if path.name != "site.yaml":
                (folder / path.name).symlink_to(path)
    settings = yaml.safe_load((site / "site.yaml").read_text(encoding="utf-8"))
    first = next(iter(settings["forecasts"].items()))
    settings = {key: settings[key] for key in KEPT if key in settings}
    settings |= {"forecasts": dict([first]), "pretrained": pretrained}
    (folder / "site.yaml").write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")
    return folder


def measure(score: Any, folder: Path, theirs: dict[str, Any], live: bool) -> None:
    site, home = score.Site(folder), folder / "home"
    months = site.benchmark
    print(energy_pipeline("backfill", folder, "--from", months["from"], "--to", months["to"], "--home", home))
    rows = {}
    for name, chronos in theirs.items():
        task = site.benchmark["tasks"][name]
        truth = site.truth(task)
        truth = truth[truth.issued_at.isin(np.sort(truth.issued_at.unique())[:: chronos["every"]])]
        ours = score.measure(truth, score.stored(home / "warehouse.duckdb", task["forecast"]))
        rows[name] = ours | {
            f"{key}_ratio": round(ours[key] / chronos[key], 3) for key in ("nrmse", "pinball")
        }
    print(pd.DataFrame(rows).T.to_string(), flush=True)
    if live:
        # The first of two issues after the benchmark's months fits their models. The second only forecasts.
        first = site.month_edges[-1] + pd.Timedelta(days=20, hours=12)
        energy_pipeline("run", folder, "--at", first.isoformat(), "--home", home)
        second = (first + pd.Timedelta(days=1)).isoformat()
        print(f"One issue: {energy_pipeline('run', folder, '--at', second, '--home', home)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=lambda given: Path(given).resolve())
    parser.add_argument("sites", nargs="*")
    parser.add_argument("--ages", nargs="+", choices=["young", "old"], default=["young", "old"])
    parser.add_argument("--pretrained", action="store_true")
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--homes", type=Path, help="keep the sites' copies in this folder")
    given = parser.parse_args()
    sys.path.insert(0, str(given.shared))
    score = importlib.import_module("score")
    peers = json.loads((given.shared / "sites/pretrained.json").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        for age in given.ages:
            tasks = {tuple(key.split("/")): scores for key, scores in peers[age].items()}
            for name in dict.fromkeys(site for site, _ in tasks if site in (given.sites or [site])):
                print(f"\n{name}, {age}: ", end="", flush=True)
                folder = (given.homes or Path(scratch)) / f"{name}-{age}"
                theirs = {task: scores for (site, task), scores in tasks.items() if site == name}
                copy = copy_of(given.shared, name, age, folder, given.pretrained)
                measure(score, copy, theirs, given.live and age == "old")


if __name__ == "__main__":
    main()
