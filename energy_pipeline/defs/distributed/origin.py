"""Where a run comes from, by which a worker knows whether it is set up to take part."""

import socket
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Self

from energy_pipeline.defs.queues import WAREHOUSE
from energy_pipeline.errors import InputError
from energy_pipeline.files import made_folder
from energy_pipeline.hashing import digest
from energy_pipeline.project import MODELS, WORK

INSTANCE_FOLDER = "cluster"  # in which Dagster keeps what one step hands to the next
SHARED_FOLDERS = (INSTANCE_FOLDER, MODELS, WORK)


@dataclass(frozen=True)
class Origin:
    host: str
    release: str

    @classmethod
    def here(cls) -> Self:
        return cls(socket.gethostname(), version("energy-pipeline"))

    def mark_shared_folders(self, home: Path) -> None:
        for marker in self._markers(home):
            made_folder(marker.parent)
            marker.touch()

    def check_worker(self, worker: Self, home: Path, queue: str) -> None:
        """Unchecked, it would make a second warehouse, or leave its models where no one finds them."""
        if worker.release != self.release:
            raise InputError(
                f"{worker.host} has energy-pipeline {worker.release}, but {self.host} has {self.release}. "
                "Install the same release on both, and restart the workers."
            )
        if queue == WAREHOUSE and worker.host != self.host:
            raise InputError(
                f"A worker on {worker.host} serves the {WAREHOUSE} queue, but this run began on {self.host}. "
                "Serve that queue, and start runs, only on the machine that has the warehouse."
            )
        for marker in self._markers(home):
            if not marker.exists():
                raise InputError(
                    f"{marker.parent} on {worker.host} is not the folder that {self.host} has there. "
                    f"Mount these folders of {home} on each worker: {', '.join(SHARED_FOLDERS)}."
                )

    def _markers(self, home: Path) -> list[Path]:
        return [home / folder / f".shared-{digest(self.host, folder)}" for folder in SHARED_FOLDERS]
