"""Kills backfills at random moments, runs them again, and compares every table with an undisturbed one's.

python -m benchmarks.kills [--rounds 20] [--seed 0]
"""

import argparse
import random
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks import faults
from energy_pipeline.project import Project

KILLS_PER_ROUND = 3
BILLED = {
    "tariff": {"currency": "EUR", "import": 0.3, "export": 0.1},
    "community": {"sharing": "pro_rata", "members": {"flat": {"series": ["home"]}}},
}
# A round's first kill comes just after one of these appears: such moments are too short for chance to find.
LANDMARKS = (
    "dagster/.scratch-*/history",
    "dagster/running/*.lock",
    ".scratch-*/warehouse.duckdb",
    "warehouse.duckdb.wal",
    "models",
    "snapshot",
)


def kill_at_random(project: Project, chance: random.Random, seconds: float, landmark: str | None) -> bool:
    """Returns whether the backfill was still going."""
    child = faults.backfill(project)
    if landmark:
        child.until_there_is(landmark)
    delay = chance.uniform(0, seconds / 100 if landmark else seconds)
    moment = time.monotonic() + delay
    if not child.until(lambda: time.monotonic() >= moment):
        child.finish()
        return False
    child.kill()
    print(f"  killed {delay:.2f} s after {landmark or 'the start'}", flush=True)
    return True


def main(folder: Path, rounds: int, chance: random.Random) -> None:
    undisturbed = faults.small_site(folder, **BILLED)
    faults.Child(undisturbed, "backfill", "--help").finish()  # the imports, which are not to be timed
    started = time.monotonic()
    faults.backfill(undisturbed).finish()
    seconds, expected, kills = time.monotonic() - started, faults.tables(undisturbed), 0
    for number in range(rounds):
        project = replace(undisturbed, home=folder / "killed")
        for landmark in (LANDMARKS[number % len(LANDMARKS)], *[None] * (KILLS_PER_ROUND - 1)):
            kills += kill_at_random(project, chance, seconds * 0.8, landmark)
        before = faults.finished(project)
        faults.backfill(project).finish()
        faults.assert_same_tables(project, expected)
        faults.assert_only_the_rest_was_done(project, before)
        assert not (left := faults.leftovers(project)), left
        print(f"Round {number + 1}: the same {len(expected)} tables, and nothing redone or left", flush=True)
        shutil.rmtree(project.home)
    print(f"{kills} kills in {rounds} rounds lost nothing.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.rounds, random.Random(options.seed))
