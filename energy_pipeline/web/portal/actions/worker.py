"""Carries out the waiting actions in order, each command in a process of its own."""

import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from energy_pipeline.files import made_folder
from energy_pipeline.project import ACTIONS, IN_PORTAL
from energy_pipeline.web.portal.actions.kinds import KINDS
from energy_pipeline.web.portal.actions.log import Action, ActionLog

log = logging.getLogger(__name__)
NICENESS = 10  # so that pages stay quick meanwhile
CHANGED = "This is no longer what the preview showed, so nothing was done. It is now as follows.\n\n"
INTERRUPTED = (
    "The portal was stopped meanwhile, so it is not known how this ended. "
    "It is safe to ask again: nothing is billed, booked or sent twice.\n\n"
)


class Worker:
    def __init__(self, site_file: Path, actions: ActionLog) -> None:
        self.actions, self._site_file = actions, site_file
        self._lock, self._is_working = threading.Lock(), False

    def wake(self) -> None:
        with self._lock:
            if not self._is_working and self.actions.pending():
                self._is_working = True
                threading.Thread(target=self._work, name="actions", daemon=True).start()

    def _work(self) -> None:
        try:
            with FileLock(made_folder(self.actions.home / ACTIONS) / "worker.lock"):  # two portals may run
                while action := self._next():
                    self._carry_out(action)
                self.actions.prune()
        except Exception:
            log.exception("An action could not be carried out.")
            self._is_working = False

    def _next(self) -> Action | None:
        with self._lock:
            pending = self.actions.pending()
            self._is_working = bool(pending)
        return next(iter(pending), None)

    def _carry_out(self, action: Action) -> None:
        if action.state == "running":  # and yet nobody held the lock
            return self.actions.end(action, "interrupted", INTERRUPTED)
        try:
            output = self.actions.begin(action)
            if not self._is_as_previewed(action, output):
                return self.actions.end(action, "failed", CHANGED)
            is_done = all(
                self._succeeds(words, output) for words in KINDS[action.kind].commands(action.fields)
            )
        except OSError as error:
            return self.actions.end(
                action, "failed", f"The command could not be started: {error.strerror}.\n\n"
            )
        return self.actions.end(action, "done" if is_done else "failed")

    def _is_as_previewed(self, action: Action, output: Path) -> bool:
        if not (preview := KINDS[action.kind].as_previewed):
            return True
        [seen], [words] = (
            self.actions.find("id = ?", int(action.fields["after"])),
            KINDS[preview].commands(action.fields),
        )
        self._succeeds(words, output)
        if is_same := self.actions.output(action) == self.actions.output(seen):
            output.unlink()
        return is_same

    def _succeeds(self, words: list[str], output: Path) -> bool:
        name, *options = words
        site = [str(self._site_file.resolve()), f"--home={self.actions.home.resolve()}"]
        with output.open("ab") as file:
            process = subprocess.Popen(
                [sys.executable, "-u", "-m", "energy_pipeline", name, *site, *options],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=output.parent,
                env=os.environ | {"PYTHONIOENCODING": "utf-8", IN_PORTAL: "1"},
            )
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
        return process.wait() == 0
