"""Speed and memory from a plain CSV to the warehouse, and how the time grows with ten times the rows.

python -m benchmarks.ingest [--rows 10000000] [--meters 1]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import connect, scalar

MIN_ROWS_PER_SECOND, MAX_GB, MAX_GROWTH = 1_000_000, 2.0, 12
SITE = """
name: Large file
timezone: Europe/Berlin
step: 15min
readings:
  - files: meters.csv
    time: {column: time, marks: start}
    values: [{column: kw, series: "%s", unit: kW}]
series: {home*: {kind: demand}}
"""


def write(folder: Path, rows: int, meters: int) -> None:
    """A row a minute for each meter, on the local clock, so with autumn's repeated hours."""
    (folder / "site.yaml").write_text(SITE % ("{meter}" if meters > 1 else "home"), encoding="utf-8")
    meter = f"'home' || i % {meters} as meter," if meters > 1 else ""
    with connect() as db:
        db.sql(f"""
            select timezone('Europe/Berlin', to_timestamp(1104537600 + 60 * (i // {meters}))) as time, {meter}
                round(hash(i) % 5000 / 1000, 3) as kw
            from range({rows}) as rows(i)
        """).write_csv(str(folder / "meters.csv"))


def measure(folder: Path, rows: int) -> tuple[float, float, float]:
    """Wall-clock seconds, CPU seconds, and the process's peak memory in GB."""
    project = Project.open(folder)
    started, cpu = time.perf_counter(), time.process_time()
    ingest(project)
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    with project.warehouse.reading() as db:
        if (stored := scalar(db, "select count(distinct (series, starts_at)) from raw_readings")) != rows:
            raise SystemExit(f"{stored:,} of {rows:,} rows reached the warehouse")
    return seconds, cpu, peak


def run(rows: int, meters: int) -> tuple[float, float]:
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        fresh.submit(write, Path(folder), rows, meters).result()
        seconds, cpu, peak = fresh.submit(measure, Path(folder), rows).result()
    print(f"{rows:,} rows: {seconds:.1f} s ({cpu:.1f} s of CPU), {rows / seconds:,.0f} rows/s, {peak:.2f} GB")
    return seconds, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--meters", type=int, default=1, help="more than one adds a column that names them")
    options = parser.parse_args()
    tenth, _ = run(options.rows // 10, options.meters)
    seconds, peak = run(options.rows, options.meters)
    targets = {
        f"{MIN_ROWS_PER_SECOND:,} rows/s or better": options.rows / seconds >= MIN_ROWS_PER_SECOND,
        f"under {MAX_GB:.0f} GB": peak < MAX_GB,
        f"ten times the rows in at most {MAX_GROWTH} times as long ({seconds / tenth:.1f})": seconds
        <= MAX_GROWTH * tenth,
    }
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'NOT met'}")


if __name__ == "__main__":
    main()
