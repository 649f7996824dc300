"""The portal's response times with many members, under concurrent clients that send requests back to back.

python -m benchmarks.portal [--members 1000] [--clients 20]

They are timed twice: alone, and during a run. This site has no files, so the run is that of the demo, which
fits its models on every core. Meanwhile another process publishes this site's snapshot again and again.
"""

import http.client
import random
import re
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from benchmarks.filled_warehouse import filled_project
from energy_pipeline.project import Project
from energy_pipeline.web.portal.logins import Login, Logins
from energy_pipeline.web.publish import publish

TARGET_MS = 200
VISITORS = 200  # members who log in, each at the cost of an Argon2 hash
OPERATOR_SHARE = 0.05
OPERATOR_PAGES = (
    "/operator/overview",
    "/operator/forecast",
    "/operator/members",
    "/operator/bills",
    "/operator/series",
    "/operator/sources",
    "/operator/actions",
)
PUBLISHING = """
import sys
from energy_pipeline.project import Project
from energy_pipeline.web.publish import publish
while True:
    publish(Project.open(sys.argv[1]))
"""


@click.command()
@click.option("--members", default=1000, show_default=True)
@click.option("--clients", default=20, show_default=True)
@click.option("--pages", default=4000, show_default=True)
@click.option("--days", default=90, show_default=True, help="Of quarter-hourly readings.")
def main(members: int, clients: int, pages: int, days: int) -> None:
    now = datetime.now(UTC)
    demand = {f"home{i:04}": 0.2 + i % 50 / 100 for i in range(members)}
    roster = {name: {"series": [name] if i else [name, "roof"]} for i, name in enumerate(demand)}
    with tempfile.TemporaryDirectory() as folder:
        project = filled_project(Path(folder), demand, roster, now, days, step="15min")
        for label in ("first", "unchanged"):
            started = time.perf_counter()
            publish(project)
            print(f"publishing, {label}: {time.perf_counter() - started:.1f} s")
        visitors = [Login(name, False) for name in list(demand)[:: max(1, members // VISITORS)]]
        operator, *sessions = _sessions(project, [Login("operator", True), *visitors])
        member_pages = ("/", "/", "/months", "/statements", f"/statements/{now - timedelta(days=2):%Y-%m}")
        draw = random.Random(0)
        wanted = [
            (draw.choice(OPERATOR_PAGES), operator)
            if draw.random() < OPERATOR_SHARE
            else (draw.choice(member_pages), draw.choice(sessions))
            for _ in range(pages)
        ]
        with _serving(project) as port, ThreadPoolExecutor(clients) as pool:

            def timed() -> list[tuple[str, float]]:
                shares = pool.map(lambda i: _fetch(port, wanted[i::clients]), range(clients))
                return [timing for share in shares for timing in share]

            _report(timed(), f"{members} members, {clients} clients")
            _report(_during_a_run(project, timed), "The same during a run")


def _during_a_run(project: Project, timed: Callable[[], list[tuple[str, float]]]) -> list[tuple[str, float]]:
    """The clients start again until the run has ended. A further round during which it ends is left out."""
    run = [sys.executable, "-m", "energy_pipeline", "demo", str(project.site.folder / "demo")]
    with (
        subprocess.Popen([sys.executable, "-c", PUBLISHING, project.site.folder]) as publishing,
        subprocess.Popen(run, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as running,
    ):
        timings = timed()
        while running.poll() is None and (more := timed()) and running.poll() is None:
            timings += more
        publishing.terminate()
    if running.returncode:
        raise SystemExit("The run failed.")
    return timings


def _sessions(project: Project, wanted: list[Login]) -> list[str]:
    with closing(Logins(project.home)) as logins:
        return [logins.accept(logins.invite(login), secrets.token_hex()) for login in wanted]


@contextmanager
def _serving(project: Project) -> Iterator[int]:
    command = [sys.executable, "-m", "energy_pipeline", "portal", str(project.site.folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = int(re.search(r":(\d+) ", server.stdout.readline())[1])
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("GET", "/login")  # answered once the server has started
                connection.getresponse().read()
            yield port
        finally:
            server.terminate()


def _fetch(port: int, wanted: list[tuple[str, str]]) -> list[tuple[str, float]]:
    timings = []
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        for path, session in wanted:
            started = time.perf_counter()
            connection.request("GET", path, headers={"Cookie": f"session={session}"})
            response = connection.getresponse()
            body = response.read()
            timings.append((path, 1000 * (time.perf_counter() - started)))
            if response.status != 200 or b"Log out" not in body:
                raise SystemExit(f"{path} answered {response.status}")
    return timings


def _report(timings: list[tuple[str, float]], title: str) -> None:
    by_page = defaultdict(list)
    for path, ms in sorted(timings):
        by_page[path].append(ms)
    by_page["all pages"] = [ms for _, ms in timings]
    print(f"{title}\n{'':22} pages  median     95%")
    for path, times in by_page.items():
        slow = statistics.quantiles(times, n=20)[-1]
        print(f"{path:22} {len(times):5} {statistics.median(times):4.0f} ms {slow:4.0f} ms")
    print(f"target, 95% under {TARGET_MS} ms: {'met' if slow < TARGET_MS else 'NOT met'}")


if __name__ == "__main__":
    main()
