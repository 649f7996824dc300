"""Time and memory as a community grows, with a year of quarter-hours for each meter.

    python -m benchmarks.growth COMMONS [METERS ...] [--borrow] [--keep DIR]

The first run starts from an empty home folder, so the monthly fit is only a part of it. Then every file
grows by a day, and the daily run is timed: late in the month, when it has the most to do. With --borrow most
models are copies, which leaves the daily run as it is: see borrowed_models.py.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import Cost, energy_pipeline, python
from benchmarks.town import Town
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.project import Project

DAYS = pd.date_range("2021-11-27 12:00", periods=2, tz="Europe/Berlin")
SLOWEST_STEPS = 8


def timed_run(town: Town, noon: pd.Timestamp) -> Cost:
    town.write(until=noon)
    return energy_pipeline("run", town.folder, "--at", noon.isoformat())


def slowest_steps(town: Town) -> str:
    """Of the last run, with a step's batches added up."""
    with open_instance(Project.open(town.folder)) as instance:
        steps = instance.get_run_step_stats(instance.get_runs(limit=1)[0].run_id)
    seconds = pd.Series([s.end_time - s.start_time for s in steps if s.start_time])
    names = [s.step_key.partition("[")[0].rpartition(".")[2] for s in steps if s.start_time]
    slowest = seconds.groupby(names).sum().nlargest(SLOWEST_STEPS)
    return ", ".join(f"{name} {spent:.0f} s" for name, spent in slowest.items())


def measure(town: Town, borrow: bool) -> None:
    first = "first run, with the monthly fit"
    if borrow:
        town.write(until=DAYS[0])
        cost = python("-m", "benchmarks.borrowed_models", town.folder, DAYS[0].isoformat())
        print(f"{town.meters} meters, reading, masking and borrowing models: {cost}", flush=True)
        first = "rest of the first run"
    for label, noon in zip((first, "daily run"), DAYS, strict=True):
        print(f"{town.meters} meters, {label}: {timed_run(town, noon)}\n  {slowest_steps(town)}", flush=True)
    home = Project.open(town.folder).home
    for part in ("warehouse.duckdb", "models", "snapshot"):
        size = sum(file.stat().st_size for file in [home / part, *(home / part).rglob("*")])
        print(f"  {part}: {size / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commons", type=Path)
    parser.add_argument("meters", type=int, nargs="*", default=[20, 200, 1000])
    parser.add_argument("--borrow", action="store_true", help="fit only the first meters of a large town")
    parser.add_argument("--keep", type=Path, help="keep the sites in this folder")
    given = parser.parse_args()
    for meters in given.meters:
        with tempfile.TemporaryDirectory() as scratch:
            folder = (given.keep or Path(scratch)) / f"town{meters}"
            if folder.exists():
                parser.error(f"{folder} exists, and a run there would have less to do")
            measure(Town(given.commons, folder, meters), given.borrow)


if __name__ == "__main__":
    main()
