"""Time and memory from raw rows to core_readings, for many meters with a year of quarter-hours each.

python -m benchmarks.cleaning [--meters 1000]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from energy_pipeline.project import Project
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.quality.masks.readings import update_readings

MAX_GB = 2.0
QUARTERS = 365 * 96
SITE = """
name: Many meters
timezone: UTC
step: 15min
readings: [{files: meters.csv, values: [{column: kw, series: "{meter}", unit: kW}]}]
series: {home*: {kind: demand}}
"""


def fill(folder: Path, meters: range) -> None:
    """Raw rows as the ingest leaves them, from a file for each meter."""
    with Project.open(folder).warehouse.transaction() as db:
        for table in ("raw_files", "raw_readings"):
            db.execute(f"delete from {table} where file_id >= {meters.start} and file_id < {meters.stop}")
        db.execute(f"""
            insert into raw_files by name
            select i as file_id, 'readings' as section, 0 as source, i || '.csv' as path,
                random() as content_hash, {QUARTERS} as row_count, false as absent_is_zero
            from range({meters.start}, {meters.stop}) as files(i);
            insert into raw_readings by name
            select i // {QUARTERS} as file_id, i % {QUARTERS} as line, printf('home%05d', file_id) as series,
                'power' as quantity, to_timestamp(1704067200 + 900 * line) as starts_at,
                to_timestamp(1704068100 + 900 * line) as ends_at, ends_at as known_at,
                round(0.1 + 2 * random() ** 4, 3) as value
            from range({meters.start * QUARTERS}, {meters.stop * QUARTERS}) as rows(i)
        """)


def measure(label: str, folder: Path, meters: range) -> None:
    """Replace the rows of `meters` in another process, whose memory is not counted, and then clean."""
    filler = multiprocessing.get_context("spawn").Process(target=fill, args=(folder, meters))
    filler.start()
    filler.join()
    project, wall, cpu = Project.open(folder), time.perf_counter(), time.process_time()
    run_checks(project)
    redone = update_readings(project)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{label}: {redone} redone in {wall:.2f} s, {cpu:.2f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=1000)
    meters = parser.parse_args().meters
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "site.yaml").write_text(SITE, encoding="utf-8")
        measure("first run", folder, range(meters))
        measure("nothing changed", folder, range(0))
        measure("one meter changed", folder, range(1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"peak memory {peak:.2f} GB (under {MAX_GB:g}): {'met' if peak < MAX_GB else 'MISSED'}")


if __name__ == "__main__":
    main()
