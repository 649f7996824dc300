"""What `serve` says of its parts, in a file that the portal's health route reads."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from energy_pipeline.files import is_held

FOLDER = "service"  # in the home folder
LONGEST_SILENCE = 30  # seconds


class PartState(BaseModel):
    running: bool
    restarts: int


class ServiceState(BaseModel):
    written_at: float = 0
    parts: dict[str, PartState] = {}

    @classmethod
    def read(cls, home: Path) -> Self | None:
        """None unless `serve` is running."""
        if not is_held(service_lock(home)):
            return None
        with suppress(OSError, ValueError):
            return cls.model_validate_json((home / FOLDER / "state.json").read_bytes())
        return cls()

    def write(self, home: Path) -> None:
        """It is written every few seconds, and need not outlast a power cut. So it waits for no disk."""
        scratch = home / FOLDER / "state.new"
        scratch.write_text(self.model_dump_json(), encoding="utf-8")
        scratch.replace(scratch.with_suffix(".json"))

    @property
    def is_well(self) -> bool:
        is_recent = time.time() - self.written_at < LONGEST_SILENCE
        return is_recent and all(part.running for part in self.parts.values())


def service_lock(home: Path) -> Path:
    return home / FOLDER / "serve.lock"


def ui_lock(home: Path) -> Path:
    """Held by a `ui` that runs a daemon of its own."""
    return home / FOLDER / "ui.lock"


def workspace_file(home: Path) -> Path:
    """Says where Dagster's daemon and UI find the definitions that `serve` has loaded."""
    return home / FOLDER / "workspace.yaml"
