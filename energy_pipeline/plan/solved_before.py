"""Remembers a replay's solutions, so that replaying the month with one more day solves only that day."""

import pickle
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from energy_pipeline.files import made_folder, replacing
from energy_pipeline.hashing import digest
from energy_pipeline.plan.problem import Problem
from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.solving import solve
from energy_pipeline.site.clock import Month

FOLDER = "replays"  # in the home folder. It can be deleted at any time
KEPT_MONTHS = 2


class Solution(NamedTuple):
    planned: np.ndarray
    powers: list[np.ndarray]
    held_back: np.ndarray | float
    marginal_values: dict[str, np.ndarray]


@dataclass
class SolvedBefore:
    settings: str = ""  # a hash of all that the problems do not show themselves
    known: dict[str, Solution | None] = field(default_factory=dict)
    used: dict[str, Solution | None] = field(default_factory=dict)

    @classmethod
    def read(cls, home: Path, month: Month, settings: str) -> Self:
        with (
            suppress(OSError, EOFError, pickle.UnpicklingError),
            (home / FOLDER / str(month)).open("rb") as file,
        ):
            if pickle.load(file) == (settings, np.__version__):
                return cls(settings, pickle.load(file))
        return cls(settings)

    def write(self, home: Path, month: Month) -> None:
        folder = made_folder(home / FOLDER)
        with replacing(folder / str(month)) as scratch:
            scratch.write_bytes(pickle.dumps((self.settings, np.__version__)) + pickle.dumps(self.used))
        for old in sorted(folder.glob("????-??"))[:-KEPT_MONTHS]:
            old.unlink(missing_ok=True)

    def schedule(self, problem: Problem) -> Schedule | None:
        """None if the problem has no solution."""
        key = _key(problem)
        if key not in self.known:
            schedule = solve(problem).schedule
            self.used[key] = _solution(schedule) if schedule else None
            return schedule
        self.used[key] = found = self.known[key]
        return Schedule.of(problem, *found) if found else None


def _solution(schedule: Schedule) -> Solution:
    powers = [np.array([step.power for step in steps]) for steps in schedule.steps]
    return Solution(schedule.planned, powers, schedule.held_back, schedule.marginal_values)


def _key(problem: Problem) -> str:
    horizon = problem.horizon
    numbers = (
        *(horizon.edges, horizon.count, horizon.outside, *vars(problem.connection).values()),
        *(problem.demand, problem.lower, problem.upper, problem.shifted_kw),
        *(problem.generation, problem.curtailable, problem.errors),
    )
    return digest(*(np.asarray(each, float) for each in numbers), repr(problem.states), problem.scales)
