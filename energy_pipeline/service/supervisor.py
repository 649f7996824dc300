"""Runs a site's parts until it is told to stop."""

import logging
import pickle
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml
from filelock import FileLock, Timeout

from energy_pipeline.errors import InputError
from energy_pipeline.files import is_held
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.findings.service_state import FOLDER, ServiceState, service_lock, ui_lock, workspace_file
from energy_pipeline.project import DEFINITIONS, Project
from energy_pipeline.service.processes import Part, PartProcess
from energy_pipeline.site.live import MqttSource
from energy_pipeline.site.loading import CurrentSite
from energy_pipeline.site.settings import Site

log = logging.getLogger(__name__)

LOOK_SECONDS, WRITE_SECONDS = 0.5, 5
RUN_SECONDS = 45  # for which a stop waits for runs to end
QUIET = ("--log-level", "warning")


@contextmanager
def sole_service(project: Project) -> Iterator[None]:
    """Two daemons would each start every run."""
    project.folder(FOLDER)
    if is_held(ui_lock(project.home)):
        raise InputError(
            f"{project.home}:  ui  is running the schedules. Stop it, and start it after  serve."
        )
    try:
        held = FileLock(service_lock(project.home)).acquire(timeout=2)
    except Timeout:
        raise InputError(f"{project.home}:  serve  is running already.") from None
    with held:
        yield


class Supervisor:
    def __init__(self, project: Project, listening: socket.socket, environment: dict[str, str]) -> None:
        """The portal answers on `listening`, so that a request waits while it is started again."""
        self.home, self.site, self.listening = project.home, CurrentSite(project.site), listening
        self.environment, self.stop = environment, threading.Event()
        self._processes: dict[str, PartProcess] = {}
        self._written = ServiceState()

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: self.stop.set())
        # Not in the home folder: a socket's path must be short, and the settings may hold secrets.
        with tempfile.TemporaryDirectory(prefix="energy-pipeline-") as private:
            self._socket, self._settings = Path(private, "definitions"), Path(private, "project")
            location = {"socket": str(self._socket), "location_name": DEFINITIONS}
            workspace_file(self.home).write_text(yaml.safe_dump({"load_from": [{"grpc_server": location}]}))
            try:
                self._supervise()
            finally:
                self._shut_down()

    def _supervise(self) -> None:
        loaded = None
        while not self.stop.is_set():
            if (site := self.site.current()) is not loaded:
                self._adopt(loaded := site)
            for name, process in self._processes.items():
                if name != "daemon" or self._socket.exists():
                    process.keep_running()
            self._write_state()
            self.stop.wait(LOOK_SECONDS)

    def _adopt(self, site: Site) -> None:
        """Starts the parts that these settings need, and stops the others."""
        self._settings.with_suffix(".new").write_bytes(pickle.dumps(Project(site, self.home)))
        self._settings.with_suffix(".new").replace(self._settings)
        wanted = self._parts(site)
        for name, process in list(self._processes.items()):
            if wanted.get(name) != process.part:
                log.info(
                    "site.yaml has changed, so the %s is %s.",
                    name,
                    "restarted" if name in wanted else "stopped",
                )
                self._processes.pop(name).stop()
        environment = self.environment | {"ENERGY_PIPELINE_PART_PROJECT": str(self._settings)}
        for name, part in wanted.items():
            self._processes.setdefault(name, PartProcess(name, part, self.home, environment))

    def _parts(self, site: Site) -> dict[str, Part]:
        descriptor, parts = self.listening.fileno(), {}
        if brokers := [source for source in site.readings if isinstance(source, MqttSource)]:
            parts["listener"] = Part(["listener"], (brokers, site.grid, site.series, site.plan))
        parts["portal"] = Part(["portal", str(descriptor)], descriptors=[descriptor])
        if site.publish:
            parts["publisher"] = Part(["publisher"], site)
        if site.plan and site.plan.all_devices:
            parts["planner"] = Part(["planner"], site)
        code = ["code-server", "start", "--module-name", DEFINITIONS, "--socket", str(self._socket), *QUIET]
        daemon = [
            "run",
            "--workspace",
            str(workspace_file(self.home)),
            *QUIET,
            "--code-server-log-level",
            "warning",
        ]
        first_run = ["energy-pipeline", "run", str(site.file), "--home", str(self.home)]
        return parts | {
            "definitions": Part(["command", "dagster", *code]),
            "daemon": Part(["command", "dagster-daemon", *daemon]),
            # The daemon would leave a new site without a forecast until its next issue.
            "first run": Part(["command", *first_run], is_lasting=False),
        }

    def _write_state(self) -> None:
        parts = {name: each.state for name, each in self._processes.items() if each.part.is_lasting}
        if parts != self._written.parts or time.time() - self._written.written_at > WRITE_SECONDS:
            self._written = ServiceState(written_at=time.time(), parts=parts)
            with suppress(OSError):  # on a full disk, the health route soon says so
                self._written.write(self.home)

    def _shut_down(self) -> None:
        """Readings are taken until the last moment."""
        if daemon := self._processes.get("daemon"):
            daemon.stop()
        deadline, runs = time.monotonic() + RUN_SECONDS, RunLog(self.home)
        if runs.is_any_under_way():
            log.info("Waiting up to %d seconds for a run to end.", RUN_SECONDS)
        self.stop.clear()  # a second signal ends the wait
        while runs.is_any_under_way() and time.monotonic() < deadline and not self.stop.wait(0.2):
            pass
        for process in self._processes.values():
            process.ask_to_stop()
        for process in self._processes.values():
            process.stop()
        log.info("Stopped.")
