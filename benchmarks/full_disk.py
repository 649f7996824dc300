"""Fills a small disk under a backfill, at moment after moment, and checks the message and the recovery.

sudo mount -t tmpfs -o size=64m,mode=777 tmpfs DISK
python -m benchmarks.full_disk DISK
"""

import argparse
import shutil
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from benchmarks import faults
from energy_pipeline.project import Project

LARGEST_DISK = 1e9  # bytes: it must not be one that anything else needs
# The disk fills when the pattern first matches in the home, which is just before each kind of write.
MOMENTS = (
    "dagster",
    "dagster/history/runs/*-*.db",
    "dagster/storage/*/compute_logs/*.err",
    "warehouse.lock",
    "warehouse.duckdb.wal",
    "work/*-*-*",
    "models",
    "plan",
    "snapshot",
)


def fill(disk: Path) -> Path:
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(1 << 20))
    return disk / "filler"


def starve(project: Project, disk: Path, moment: str) -> str:
    """The message of a backfill whose disk filled at that moment."""
    child = faults.backfill(project)
    assert child.until_there_is(moment), f"{moment} never came"
    filler = fill(disk)
    while child.until(lambda: shutil.disk_usage(disk).free):  # it may free some of its own
        fill(disk)
    filler.unlink()
    message = child.output.strip().splitlines()[-1]
    assert child.wait() == 1 and "Traceback" not in child.output and "disk is full" in message, child.output
    return message


def main(folder: Path, disk: Path, moments: list[str]) -> None:
    undisturbed = faults.small_site(folder)
    faults.backfill(undisturbed).finish()
    expected = faults.tables(undisturbed)
    for moment in moments:
        with tempfile.TemporaryDirectory(dir=disk) as home:
            project = replace(undisturbed, home=Path(home))
            print(f"Full at {moment}\n  {starve(project, Path(home), moment)}", flush=True)
            faults.backfill(project).finish()
            faults.assert_same_tables(project, expected)
            assert not (left := faults.leftovers(project)), left
    print(f"All {len(moments)} recovered, with the tables of an undisturbed backfill.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("disk", type=Path)
    parser.add_argument("--moment", action="append", choices=MOMENTS, help="Only these.")
    options = parser.parse_args()
    if shutil.disk_usage(options.disk).total > LARGEST_DISK:
        sys.exit(f"{options.disk} is on a disk of over 1 GB. Mount a small one for this alone.")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.disk.resolve(), options.moment or list(MOMENTS))
