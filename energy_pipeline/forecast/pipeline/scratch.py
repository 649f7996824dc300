"""The scratch folder through which one run hands its inputs to the batches."""

import pickle
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.files import made_folder
from energy_pipeline.forecast.data.feeds import Feed
from energy_pipeline.forecast.data.history import History
from energy_pipeline.forecast.data.timeline import Timeline
from energy_pipeline.forecast.data.weather import WeatherForecasts
from energy_pipeline.hashing import digest
from energy_pipeline.project import MODELS, WORK


@dataclass(frozen=True)
class SharedInputs:
    timeline: Timeline
    weather_forecasts: WeatherForecasts
    feed: Feed | None

    def known(self, moment: int, until: int) -> WeatherForecasts:
        """The weather known at `moment`, as far as inputs for intervals up to `until` can read it."""
        return self.weather_forecasts.known(moment, int(self.timeline.index(np.array(until + DAY_SECONDS))))


@dataclass(frozen=True)
class ScratchFolder:
    folder: Path
    models: Path  # where model files are kept for good

    @classmethod
    def under(cls, home: Path, run: str) -> Self:
        """A new desk, named for its run so that it can be cleared away if that is killed."""
        return cls(Path(tempfile.mkdtemp(prefix=f"{run}.", dir=made_folder(home / WORK))), home / MODELS)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def put(self, content: History | SharedInputs) -> None:
        name = content.name if isinstance(content, History) else None
        (self.folder / digest(name)).write_bytes(pickle.dumps(content))

    def history(self, name: str) -> History:
        return self._get(name)

    def shared(self) -> SharedInputs:
        return self._get(None)

    def _get(self, name: str | None) -> Any:
        return pickle.loads((self.folder / digest(name)).read_bytes())
