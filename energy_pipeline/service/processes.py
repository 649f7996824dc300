"""A part of the service as a child process, which is started again when it dies."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from energy_pipeline.findings.service_state import PartState

log = logging.getLogger(__name__)

STOP_SECONDS = 10
LONGEST_PAUSE, SETTLED_SECONDS = 30, 60  # a part that keeps dying is started less and less often
PROVEN_SECONDS = 3  # after which a part that was started again counts as running


@dataclass(frozen=True)
class Part:
    """A part that is no longer equal to the one that was started is started anew."""

    arguments: Sequence[str]  # of part.py
    settings: object = None  # those of site.yaml that it reads only as it starts
    descriptors: Sequence[int] = ()
    is_lasting: bool = True  # if not, it does one job and ends


@dataclass
class PartProcess:
    name: str
    part: Part
    folder: Path
    environment: Mapping[str, str]
    restarts: int = 0
    _process: subprocess.Popen | None = field(default=None, init=False)
    _started_at: float = field(default=0, init=False)
    _pause: float = field(default=0, init=False)
    _due_at: float = field(default=0, init=False)

    @property
    def is_alive(self) -> bool:
        return bool(self._process and self._process.poll() is None)

    @property
    def state(self) -> PartState:
        is_proven = not self.restarts or time.monotonic() - self._started_at > PROVEN_SECONDS
        return PartState(running=self.is_alive and is_proven, restarts=self.restarts)

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._process and not self.is_alive:
            status = self._process.returncode
            self.stop()
            if not self.part.is_lasting:
                self._due_at = float("inf")
                return
            has_settled = now - self._started_at > SETTLED_SECONDS
            self._pause = 0.5 if has_settled else min(2 * self._pause or 0.5, LONGEST_PAUSE)
            self._due_at, self.restarts = now + self._pause, self.restarts + 1
            log.warning("The %s ended with status %d. It is started again.", self.name, status)
        if not self._process and now >= self._due_at:
            command = [sys.executable, "-m", "energy_pipeline.service.part", *self.part.arguments]
            self._started_at = now
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                cwd=self.folder,
                env=self.environment,
                pass_fds=self.part.descriptors,
                start_new_session=True,
            )

    def ask_to_stop(self) -> None:
        self._signal(signal.SIGTERM)

    def stop(self) -> None:
        """With all that it has started."""
        if not self._process:
            return
        self.ask_to_stop()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_SECONDS)
        self._signal(signal.SIGKILL)
        self._process.communicate()
        self._process = None

    def _signal(self, number: int) -> None:
        if self._process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, number)
