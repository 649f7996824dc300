"""Real Redis, PostgreSQL and workers on this machine's loopback address. Linux only."""

import os
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from energy_pipeline.defs.distributed.origin import SHARED_FOLDERS
from energy_pipeline.defs.distributed.servers import POSTGRES, REDIS
from energy_pipeline.project import Project

HOST = "127.0.0.1"
PATIENCE_SECONDS = 600
COMMAND = [sys.executable, "-m", "energy_pipeline"]


def wait_for(what: str, found: Callable[[], Any], process: subprocess.Popen) -> Any:
    """What `found` returns once that is anything, unless the process ends first."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := found()):
        if process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"Waited in vain for {what}.")
        time.sleep(0.2)
    return result


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


@contextmanager
def running(command: list[Any], log: Path, says: str = "", **options: Any) -> Iterator[subprocess.Popen]:
    """A process that has written `says` to its log, and that ends with the block."""
    with log.open("w") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
    try:
        wait_for(f"{log.stem} to start", lambda: says in log.read_text(), process)
        yield process
    except Exception:
        print(f"\nThe end of {log.name}:\n{log.read_text()[-2000:]}", file=sys.stderr)
        raise
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def program(name: str) -> str:
    debian = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    found = shutil.which(name, path=os.pathsep.join([*debian, os.environ["PATH"]]))
    return found or sys.exit(f"{name} is missing. On Debian:  apt-get install redis-server postgresql")


@contextmanager
def redis_server(folder: Path, password: str) -> Iterator[str]:
    port = free_port()
    options = ["--bind", HOST, "--port", port, "--requirepass", password, "--save", "", "--dir", folder]
    with running([program("redis-server"), *options], folder / "redis.log", "Ready to accept"):
        yield f"redis://:{password}@{HOST}:{port}/0"


@contextmanager
def postgres_server(folder: Path, password: str) -> Iterator[str]:
    port, user = free_port(), "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    with tempfile.TemporaryDirectory() as own:
        data, secret = Path(own, "data"), Path(own, "password")
        secret.write_text(password)
        if user:
            shutil.chown(own, user)
        create = [
            program("initdb"),
            data,
            "-U",
            "energy",
            "-A",
            "scram-sha-256",
            "--pwfile",
            secret,
            "-E",
            "UTF8",
        ]
        subprocess.run([*create, "--no-sync"], user=user, cwd=own, check=True, stdout=subprocess.DEVNULL)
        serve = [program("postgres"), "-D", data, "-h", HOST, "-p", port, "-k", own, "-c", "lc_messages=C"]
        with running(serve, folder / "postgres.log", "ready to accept", user=user, cwd=own):
            yield f"postgresql://energy:{password}@{HOST}:{port}/postgres"


@contextmanager
def servers(folder: Path) -> Iterator[dict[str, str]]:
    """The environment variables that name them."""
    password = secrets.token_hex(16)
    with redis_server(folder, password) as redis, postgres_server(folder, password) as postgres:
        yield {REDIS: redis, POSTGRES: postgres}


@dataclass(frozen=True)
class Worker:
    queue: str
    process: subprocess.Popen
    disk: Path | None  # what it has in place of the home folder, unless it is on the warehouse's host

    @property
    def name(self) -> str:
        """As Dagster records it."""
        return f"{self.queue}-{self.process.pid}@{socket.gethostname()}"


def start_worker(stack: ExitStack, project: Project, queue: str, *, elsewhere: bool) -> Worker:
    """With `elsewhere`, it sees only what another machine would: site.yaml, and the shared folders."""
    folder = Path(tempfile.mkdtemp(prefix=f"{queue}-", dir=project.home.parent))
    command = [*COMMAND, "worker", project.site.file, "--home", project.home, "--queue", queue]
    if elsewhere:
        command = _with_own_disk(command, project, folder)
    process = stack.enter_context(running(command, folder.with_suffix(".log"), "Waiting for steps"))
    return Worker(queue, process, folder / "home" if elsewhere else None)


def _with_own_disk(command: list[Any], project: Project, disk: Path) -> list[Any]:
    """In a mount namespace of its own, in which folders on `disk` cover the site's and the home."""
    (disk / "site").mkdir()
    shutil.copy(project.site.file, disk / "site")
    mounts = []
    for name in SHARED_FOLDERS:
        (disk / "home" / name).mkdir(parents=True)
        mounts.append((project.folder(name), disk / "home" / name))
    mounts += [(disk / "home", project.home), (disk / "site", project.site.folder)]
    script = [shlex.join(["mount", "--rbind", str(source), str(target)]) for source, target in mounts]
    return [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        " && ".join([*script, 'exec "$@"']),
        "sh",
        *command,
    ]
