"""The scratch folder in which a run's steps find their inputs and leave their results."""

import pickle
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.files import made_folder, scratch_folder
from energy_pipeline.forecasting.data.feeds import Feed
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.hashing import digest
from energy_pipeline.project import MODELS, WORK


@dataclass(frozen=True)
class SharedInputs:
    """What the batches need beside each series' own history."""

    timeline: Timeline
    weather_forecasts: WeatherForecasts
    feed: Feed | None

    def known(self, moment: int, until: int) -> WeatherForecasts:
        """The weather known at `moment`, as far as features for intervals up to `until` can read it."""
        return self.weather_forecasts.known(moment, int(self.timeline.index(np.array(until + DAY_SECONDS))))


@dataclass(frozen=True)
class ScratchFolder:
    folder: Path
    models: Path  # where model files are kept for good

    @classmethod
    def of_run(cls, home: Path, run_id: str) -> Self:
        """Named for its run, so that it can be removed if that run is killed."""
        return cls(home / WORK / f"{run_id}.inputs", home / MODELS)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def save(self, key: object, content: object) -> None:
        """A reader sees all of it or nothing, also if two workers save the same key at once."""
        partial = made_folder(self.folder) / f"{uuid.uuid4().hex}.partial"
        partial.write_bytes(pickle.dumps(content))
        partial.replace(self.folder / digest(key))

    def has(self, key: object) -> bool:
        return (self.folder / digest(key)).exists()

    def load(self, key: object) -> Any:
        return pickle.loads((self.folder / digest(key)).read_bytes())

    def put(self, content: History | SharedInputs, first: int = 0) -> None:
        """A history may begin at the timeline's interval `first`."""
        if isinstance(content, History):
            self.save(("history", content.name), (content, first))
        else:
            self.save("shared", content)

    def history(self, name: str) -> History:
        history, first = self.load(("history", name))
        return history.after_gap(first) if first else history

    def shared(self) -> SharedInputs:
        return self.load("shared")


@contextmanager
def temporary_scratch(home: Path) -> Iterator[ScratchFolder]:
    """For work outside a Dagster run."""
    with scratch_folder(home / WORK) as folder:
        yield ScratchFolder(folder, home / MODELS)
