"""Whether runs grow slower or larger over a month of live readings, and the disk that a live meter takes.

    python -m benchmarks.live_month runs [--days 30] [--runs-a-day 96]
    python -m benchmarks.live_month disk [--days 30] [--meters 100]

Meters send a counter every ten seconds, which goes through the inbox as the listener would put it there.

runs: five meters with 60 days of history, and a forecast each quarter-hour. Each is a `run --at` in a process
of its own, as under `serve`. With fewer runs a day, the other quarter-hours are still taken in one by one.
disk: a site without forecasts, whose inbox is taken in each hour.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import energy_pipeline
from benchmarks.live import COUNTER, PERIOD, STEP, write_site
from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.inbox.store import ChannelKey, Inbox
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project

SOURCE = {"mqtt": {"url": "mqtt://127.0.0.1:1"}, "values": [COUNTER]}
HISTORY_DAYS = 60


class Meters:
    def __init__(self, project: Project, count: int) -> None:
        self.project, self.totals, self.random = project, np.full(count, 5000.0), np.random.default_rng(0)

    def send(self, start: int, seconds: int) -> None:
        """And has the readings taken in as they end."""
        times = np.arange(start + 3, start + seconds + 3, PERIOD) + PERIOD
        kw = (1.2 + np.sin(2 * np.pi * times / DAY_SECONDS)) * self.random.gamma(
            9, 1 / 9, (len(self.totals), 1)
        )
        counters = self.totals[:, None] + kw.cumsum(axis=1) * PERIOD / HOUR_SECONDS
        self.totals, [source] = counters[:, -1], self.project.site.live_sources
        with (
            Inbox.opened(self.project.home) as inbox,
            inbox.writing(self.project.site.grid, times[-1].item()) as writer,
        ):
            for number, own in enumerate(counters.round(3).tolist()):
                key = ChannelKey(source.kind, source.address, f"tele/{number}/SENSOR # ENERGY.Total")
                writer.add_samples(key, list(zip(times.tolist(), own, strict=True)))
        ingest(self.project, pd.Timestamp(times[-1], unit="s", tz="UTC").to_pydatetime())


def megabytes(path: Path) -> float:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file()) / 1e6


def runs(folder: Path, start: int, days: int, runs_a_day: int) -> None:
    project = write_site(folder, [SOURCE], forecasts={"rolling": {"issue": "*/15 * * * *", "horizon": "6h"}})
    meters, costs = Meters(project, 5), []
    meters.send(start - HISTORY_DAYS * DAY_SECONDS, HISTORY_DAYS * DAY_SECONDS)
    for number, begins in enumerate(range(start, start + days * DAY_SECONDS, STEP)):
        meters.send(begins, STEP)
        if not number % (DAY_SECONDS // STEP // runs_a_day):
            cost = energy_pipeline(
                "run", folder, "--at", pd.Timestamp(begins + STEP, unit="s", tz="UTC").isoformat()
            )
            costs.append({"days": 5 * ((begins - start) // (5 * DAY_SECONDS) + 1), **vars(cost)})
    print(f"Medians of {len(costs):,} runs, by five days:")
    print(pd.DataFrame(costs).groupby("days").median().round(2))
    print(f"Dagster's history: {megabytes(project.home / 'dagster') / len(costs):.2f} MB a run")


def disk(folder: Path, start: int, days: int, count: int) -> None:
    project, sizes = write_site(folder, [SOURCE]), []
    meters = Meters(project, count)
    for hour in range(24 * days):
        meters.send(start + hour * HOUR_SECONDS, HOUR_SECONDS)
        if hour + 1 in (8 * days, 24 * days):
            energy_pipeline("run", folder)
            sizes.append(megabytes(project.warehouse.path))
    yearly = (sizes[1] - sizes[0]) / count / (2 * days / 3) * 365
    print(f"The warehouse grows by {yearly:.1f} MB for each meter and year, after the first third.")
    print(f"The inbox has {megabytes(project.home / 'inbox.sqlite'):.1f} MB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["runs", "disk"])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--runs-a-day", type=int, default=96)
    parser.add_argument("--meters", type=int, default=100)
    given = parser.parse_args()
    start = int((pd.Timestamp.now("UTC").normalize().replace(day=1) - pd.DateOffset(months=2)).timestamp())
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "runs":
            runs(Path(scratch), start, given.days, given.runs_a_day)
        else:
            disk(Path(scratch), start, given.days, given.meters)


if __name__ == "__main__":
    main()
