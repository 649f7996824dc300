"""A backfill on real Redis, PostgreSQL and five workers, two of which are killed, against one in one process.

    python -m benchmarks.several_machines

All of it runs on this machine. Each fitting and gpu worker sees only site.yaml and the shared folders, as it
would on another. It needs the extra "cluster", redis-server, PostgreSQL's programs and unshare.
"""

import os
import signal
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from subprocess import Popen
from urllib.parse import urlsplit

import dagster as dg
import numpy as np
import pandas as pd

from benchmarks.commands import energy_pipeline
from benchmarks.loopback import COMMAND, PATIENCE_SECONDS, Worker, running, servers, start_worker, wait_for
from energy_pipeline.defs.distributed.origin import SHARED_FOLDERS
from energy_pipeline.defs.distributed.servers import POSTGRES, REDIS
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.project import Project
from tests.made_up import demand, hours, sunshine, write_site

Event = dg.DagsterEventType
MONTHS = ("--from", "2023-02", "--to", "2023-05")
PUBLIC_TABLES = (
    "core_readings",
    "out_forecasts",
    "out_forecast_quantiles",
    "out_metrics",
    "out_plans",
    "out_sharing",
)
QUEUE_OF = {"train_networks": "gpu"} | dict.fromkeys(
    ("find_clusters", "fit_models", "fit_after_networks", "predict"), "fitting"
)


def make_site(folder: Path) -> Project:
    """Enough series for several batches. The one with a network starts late, so it is only in the last."""
    times = hours("2023-01-10", "2023-05-08")
    homes = {f"home{number}": demand(times, number) for number in range(9)}
    pump = np.where(times >= "2023-04-05", demand(times, 9), np.nan)
    return write_site(
        folder,
        pd.DataFrame(homes | {"roof": sunshine(times), "pump": pump}, times),
        effort="fast",
        series={
            "roof": {"kind": "solar", "capacity_kw": 10},
            "pump": {"kind": "demand", "models": ["mlp"]},
            "home*": {"kind": "demand"},
        },
        plan={"forecast": "day_ahead", "weights": {"renewables": 1, "stability": 1}},
        tariff={"currency": "EUR", "import": 0.3, "export": 0.08, "community": 0.2},
        community={
            "sharing": "static",
            "members": {
                "a": {"series": ["home0", "roof"], "key": 0.5},
                "b": {"series": ["home1"], "key": 0.5},
            },
        },
    )


@dataclass
class Trial:
    """The backfill on the workers, as Dagster records it."""

    project: Project
    instance: dg.DagsterInstance
    stack: ExitStack
    workers: list[Worker] = field(default_factory=list)
    killed_in: list[str] = field(default_factory=list)

    @property
    def terminal(self) -> Path:
        return self.project.home.with_name("backfill.log")

    def play(self) -> int:
        """The backfill's exit status."""
        for queue in ("warehouse", "fitting", "fitting", "fitting"):
            self.add_worker(queue)
        command = [*COMMAND, "backfill", self.project.site.file, "--home", self.project.home, *MONTHS]
        backfill = self.stack.enter_context(running(command, self.terminal))
        self.kill_worker_in("fit_models", backfill)
        wait_for("the warning of an idle queue", lambda: "gpu queue" in self.terminal.read_text(), backfill)
        self.add_worker("gpu")
        self.kill_worker_in("out_plans", backfill)
        self.add_worker("warehouse")
        return backfill.wait(PATIENCE_SECONDS)

    def add_worker(self, queue: str) -> None:
        self.workers.append(start_worker(self.stack, self.project, queue, elsewhere=queue != "warehouse"))

    def kill_worker_in(self, op: str, backfill: Popen) -> None:
        step, *_ = wait_for(op, lambda: [s for s in self.steps(Event.STEP_START) if op_of(s) == op], backfill)
        next(worker for taken, worker in self.taken() if taken == step).process.kill()
        self.killed_in.append(step)

    def entries(self, kind: Event | None = None) -> list[dg.EventLogEntry]:
        return [entry for run in self.instance.get_run_ids() for entry in self.instance.all_logs(run, kind)]

    def steps(self, kind: Event) -> list[str]:
        return [entry.step_key or "" for entry in self.entries(kind)]

    def taken(self) -> list[tuple[str, Worker]]:
        """Each attempt at a step, with the worker that made it."""
        named = {worker.name: worker for worker in self.workers}
        return [
            (entry.step_key or "", named[name.text])
            for entry in self.entries(Event.ENGINE_EVENT)
            if (name := entry.get_dagster_event().engine_event_data.metadata.get("Celery worker"))
        ]


def op_of(step: str) -> str:
    return step.partition("[")[0].rpartition(".")[2]


def faults_checks(trial: Trial, status: int) -> dict[str, bool]:
    said, repeated = trial.terminal.read_text(), trial.steps(Event.STEP_UP_FOR_RETRY)
    recorded = said + repr(trial.entries()) + repr(trial.instance.get_runs())
    recorded += "".join(file.read_text() for file in trial.project.home.parent.glob("*.log"))
    recorded += (trial.project.home / "cluster" / "dagster.yaml").read_text()
    return {
        f"The run finished, though workers were killed in {' and '.join(trial.killed_in)}": status == 0,
        "Those steps were repeated, and no others": repeated == trial.killed_in,
        "The terminal showed the workers' progress, and both losses": "Fitting models" in said
        and said.count("was lost") == len(trial.killed_in),
        "No password is in the output, the logs or the run's record": not any(
            str(urlsplit(os.environ[variable]).password) in recorded for variable in (REDIS, POSTGRES)
        ),
    }


def routing_checks(trial: Trial) -> dict[str, bool]:
    taken, finished = trial.taken(), trial.steps(Event.STEP_SUCCESS)
    by_step = {step: worker for step, worker in taken if step in finished}
    fitters = [worker.name for step, worker in by_step.items() if op_of(step).startswith("fit_")]
    living = [worker for worker in trial.workers if worker.process.poll() is None]
    with_tensorflow = [
        w.queue for w in living if "tensorflow" in Path(f"/proc/{w.process.pid}/maps").read_text()
    ]
    return {
        f"Each of {len(by_step)} steps went to its queue": all(
            worker.queue == QUEUE_OF.get(op_of(step), "warehouse") for step, worker in taken
        ),
        "Only the gpu worker trained networks, and only it loaded TensorFlow": with_tensorflow == ["gpu"]
        and {worker.queue for step, worker in taken if op_of(step) == "train_networks"} == {"gpu"},
        f"{len(fitters)} batches were fitted by {len(set(fitters))} workers": len(set(fitters)) > 1,
        # Even a look at the warehouse would have made one, and its lock, on the worker's own disk.
        "No fitting or gpu worker opened the warehouse, or wrote outside the shared folders": all(
            sorted(path.name for path in worker.disk.iterdir()) == sorted(SHARED_FOLDERS)
            for worker in trial.workers
            if worker.disk
        ),
    }


def results_checks(alone: Project, spread: Project) -> dict[str, bool]:
    checks = {}
    for table in PUBLIC_TABLES:
        expected, found = (
            project.warehouse.frame(f"from {table} order by all") for project in (alone, spread)
        )
        checks[f"{table} equals one process's: {len(expected):,} rows"] = len(expected) > 0 and agree(
            expected, found
        )
    networks = spread.warehouse.frame("from out_forecasts where model = 'mlp'")
    return checks | {f"The network made {len(networks):,} of the forecasts' rows": len(networks) > 0}


def agree(expected: pd.DataFrame, found: pd.DataFrame) -> bool:
    """To nine digits: DuckDB's threads add up in no fixed order."""
    try:
        pd.testing.assert_frame_equal(expected, found, rtol=1e-9, atol=1e-9)
    except AssertionError as difference:
        print(difference)
        return False
    return True


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))  # so that the servers are stopped too
    for variable in (REDIS, POSTGRES):
        os.environ.pop(variable, None)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        os.environ.update(addresses := stack.enter_context(servers(folder)))
        spread = replace(make_site(folder / "site"), home=folder / "home")
        trial = Trial(spread, stack.enter_context(open_instance(spread)), stack)
        checks = faults_checks(trial, trial.play()) | routing_checks(trial)
        print(trial.terminal.read_text())
        for variable in addresses:
            del os.environ[variable]
        alone = replace(spread, home=folder / "alone")
        energy_pipeline("backfill", alone.site.file, "--home", alone.home, *MONTHS)
        checks |= results_checks(alone, spread)
    for claim, holds in checks.items():
        print("ok    " if holds else "FAILED", claim)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
