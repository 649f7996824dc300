"""What the rules carry from a channel's earlier readings to its later ones, so that masking can resume."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from energy_pipeline.quality.rows import ALWAYS


class Memory:
    """A rule recalls what was kept at `resumes_at`, and says what is to be kept at any later time.

    The readings before `resumes_at` only give the baselines of those after it, and their masks are thrown
    away. Times are in microseconds, and all that is kept must be fit for JSON.
    """

    def __init__(self, resumes_at: int = ALWAYS, kept: Mapping[str, Any] | None = None) -> None:
        self.resumes_at, self._kept = resumes_at, kept or {}
        self._keepers: dict[str, Callable[[int], Any]] = {}
        self._needs: list[Callable[[int], int]] = []

    def recall(self, name: str, default: Any) -> Any:
        return self._kept.get(name, default)

    def keep(self, name: str, value_at: Callable[[int], Any]) -> None:
        self._keepers[name] = value_at

    def need(self, earliest_for: Callable[[int], int]) -> None:
        """Says from when on readings must be loaded to resume at a given time."""
        self._needs.append(earliest_for)

    def kept_at(self, time: int) -> dict[str, Any]:
        return {name: value_at(time) for name, value_at in self._keepers.items()}

    def needed_for(self, time: int) -> int:
        return min((earliest_for(time) for earliest_for in self._needs), default=time)

    def highest(self, name: str, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The highest of `values` so far, since the channel's first reading. NaN is no value."""
        own = np.fmax.accumulate(np.where(times >= self.resumes_at, values, np.nan))
        highest = np.fmax(own, self.recall(name, np.nan))
        self.keep(name, lambda time: float(highest[np.searchsorted(times, time)]))
        return highest

    def counter(self, name: str, events: np.ndarray) -> Callable[[Any], Any]:
        """A function that gives the number of `events`, which are ascending times, before given times."""
        before, events = self.recall(name, 0), events[events >= self.resumes_at]
        self.keep(name, lambda time: before + int(np.searchsorted(events, time)))
        return lambda times: before + np.searchsorted(events, times)
