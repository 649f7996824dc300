"""A Mosquitto broker and a running `serve` on this machine, for benchmarks and tests."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import psutil

T = TypeVar("T")
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listening:
        return listening.getsockname()[1]


def eventually(find: Callable[[], T], seconds: float = 30, pause: float = 0.05) -> T:
    """The first result that is true."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{find} gave nothing in {seconds} seconds")
        time.sleep(pause)
    return found


class Mosquitto:
    """It keeps its sessions over a restart. `lines` are added to its settings."""

    def __init__(self, folder: Path, *lines: str) -> None:
        self.port, self.settings = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        folder.mkdir(parents=True, exist_ok=True)
        usual = [f"user {getpass.getuser()}", "persistence true", f"persistence_location {folder}/"]
        anonymous = [] if any("password_file" in line for line in lines) else ["allow_anonymous true"]
        self.settings.write_text(
            "\n".join([*usual, f"listener {self.port} 127.0.0.1", *anonymous, *lines, ""])
        )

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        assert MOSQUITTO, "Install mosquitto."
        self._process = subprocess.Popen([MOSQUITTO, "-c", self.settings], stderr=subprocess.DEVNULL)
        eventually(self._answers)

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()

    def _answers(self) -> bool:
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False


class Service:
    """`energy-pipeline serve`, whose output goes to serve.log in the site's folder."""

    def __init__(self, site: Path) -> None:
        self.site, self.port, self.log = site, free_port(), site / "serve.log"
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", trust_env=False, timeout=60)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.http.close()

    def start(self) -> None:
        command = [sys.executable, "-m", "energy_pipeline", "serve", self.site, "--port", str(self.port)]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, stdin=subprocess.DEVNULL)

    def health(self) -> dict[str, Any] | None:
        """The state of its parts, if all are well."""
        with suppress(httpx.HTTPError):
            return self.http.get("/health").raise_for_status().json()["parts"]
        return None

    def processes(self) -> list[psutil.Process]:
        with suppress(psutil.NoSuchProcess):
            return [own := psutil.Process(self.process.pid), *own.children(recursive=True)]
        return []

    def part(self, word: str) -> psutil.Process:
        return next(each for each in psutil.Process(self.process.pid).children() if word in each.cmdline())

    def kill(self) -> None:
        """All of its processes at once, as a power cut would."""
        for each in self.processes() if self.process.poll() is None else ():
            with suppress(psutil.NoSuchProcess):
                each.send_signal(signal.SIGKILL)
        self.process.wait()
