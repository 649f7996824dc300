"""One part of the service, in a process of its own:  python -m energy_pipeline.service.part NAME ARGUMENTS

The supervisor holds this process's standard input open. When that closes, the supervisor has been killed, and
the part ends with all that it has started.
"""

import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING

from energy_pipeline.errors import InputError

if TYPE_CHECKING:
    from energy_pipeline.project import Project

log = logging.getLogger("energy_pipeline")
ORPHAN_SECONDS = 3


def _end_with_supervisor(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.killpg(0, signal.SIGTERM)
    time.sleep(ORPHAN_SECONDS)
    os.killpg(0, signal.SIGKILL)


def _project() -> "Project":
    """With the last site.yaml that had no error, so that a restart does not wait for it to be mended."""
    return pickle.loads(Path(os.environ["ENERGY_PIPELINE_PART_PROJECT"]).read_bytes())


def _until_stopped(*tasks: Callable[[threading.Event], None]) -> None:
    """Runs each in a thread. If one fails, all stop, and the supervisor starts the part anew."""
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    with ThreadPoolExecutor(len(tasks)) as threads:
        running = [threads.submit(task, stop) for task in tasks]
        wait(running, return_when=FIRST_EXCEPTION)
        stop.set()
    for each in running:
        each.result()


def listener() -> None:
    from energy_pipeline.ingest.sources.mqtt.listener import Listener
    from energy_pipeline.site.live import MqttSource

    project = _project()
    _until_stopped(*(Listener(project, s).run for s in project.site.readings if isinstance(s, MqttSource)))


def publisher() -> None:
    from energy_pipeline.service.publisher import keep_publishing

    _until_stopped(lambda stop: keep_publishing(_project(), stop))


def planner() -> None:
    from energy_pipeline.service.replanner import keep_replanning

    _until_stopped(lambda stop: keep_replanning(_project(), stop))


def portal(descriptor: str) -> None:
    from energy_pipeline.web.portal.serving import run_portal

    run_portal(_project(), socket.socket(fileno=int(descriptor)))


def command(name: str, *arguments: str) -> None:
    """An installed program, such as dagster-daemon, whether or not it is on the PATH."""
    sys.argv = [name, *arguments]
    entry_points(group="console_scripts")[name].load()()


def main(name: str, *arguments: str) -> None:
    threading.Thread(target=_end_with_supervisor, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # if it is ignored, Dagster ignores SIGTERM too
    parts: dict[str, Callable[..., None]] = {
        each.__name__: each for each in (listener, publisher, planner, portal, command)
    }
    if name != "command":
        logging.basicConfig(format=f"{name}: %(message)s")
        log.setLevel(logging.INFO)
    try:
        parts[name](*arguments)
    except InputError as error:
        sys.exit(f"{name}: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
