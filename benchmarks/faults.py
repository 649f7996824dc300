"""Real processes to kill, starve of disk or run side by side, and what must hold of a home afterwards."""

import glob
import multiprocessing
import os
import resource
import time
from collections.abc import Callable
from pathlib import Path

import dagster as dg
import pandas as pd
from dagster._cli import cli as dagster_cli

from energy_pipeline.cli.main import main
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.files import is_held
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from tests.made_up import ZONE, demand, hours, write_site

# Children are forked from a process that has done the imports, which are half of a small run's time.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload([__name__, "great_expectations", "lightgbm"])
PATIENCE_SECONDS = 900
HASHES = {"log_finished": ["inputs"], "log_months": ["digest"]}
WALL_CLOCK = {
    "log_findings": ["since", "opened_at"],
    "raw_deliveries": ["arrived_at"],
    "raw_versions": ["arrived_at"],
}
KEYS = {
    "core_readings": "series, quantity, starts_at",
    "core_models": "forecast, series, cutoff",
    "out_forecasts": "forecast, series, issued_at, starts_at",
    "out_metrics": "forecast, series, month",
    "out_plans": "issued_at, starts_at",
    "out_sharing": "member, starts_at",
    "log_finished": "stage, part",
}


class Child:
    """`energy-pipeline` or `dagster` in its own process, which may write no file beyond `limit` bytes."""

    def __init__(self, project: Project, *arguments: object, limit: int | None = None) -> None:
        self._home, self._log = project.home, project.site.folder / f"{time.time_ns()}.log"
        self._process = PROCESSES.Process(
            target=_execute, args=(project.site.folder, project.home, arguments, self._log, limit)
        )
        self._process.start()

    @property
    def output(self) -> str:
        return self._log.read_text(encoding="utf-8")

    def wait(self) -> int | None:
        self._process.join(PATIENCE_SECONDS)
        self._process.kill()
        return self._process.exitcode

    def finish(self) -> None:
        assert self.wait() == 0, self.output

    def until_there_is(self, pattern: str) -> bool:
        return self.until(lambda: glob.glob(pattern, root_dir=self._home))  # noqa: PTH207 (files come and go)

    def until(self, moment: Callable[[], object]) -> bool:
        """Waits for that moment, and tells whether the process lived to see it."""
        while self._process.is_alive() and not moment():
            time.sleep(0.002)
        return self._process.is_alive()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


def _execute(site: Path, home: Path, arguments: tuple, log: Path, limit: int | None) -> None:
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    if limit is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    command, *rest = map(str, arguments)
    if command == "dagster":
        os.chdir(home)
        os.environ.update(
            DAGSTER_HOME=str(home / "dagster"), ENERGY_PIPELINE_SITE=str(site), ENERGY_PIPELINE_HOME=str(home)
        )
        dagster_cli(rest)
    main([command, str(site), "--home", str(home), *rest])


def month(ago: int) -> Month:
    return Month.of(pd.Timestamp.now("UTC"), ZONE) + -ago


def small_site(folder: Path, **keys: object) -> Project:
    """A household with a plan, read up to now so that it can issue live."""
    times = hours(month(2).start(ZONE).tz_convert("UTC") - pd.Timedelta(days=16), pd.Timestamp.now("UTC"))
    plan = {"forecast": "day_ahead", "weights": {"stability": 1}}
    return write_site(folder, pd.DataFrame({"home": demand(times)}, times), effort="fast", plan=plan, **keys)


def backfill(project: Project, first: int = 2, last: int = 1, limit: int | None = None) -> Child:
    return Child(project, "backfill", "--from", month(first), "--to", month(last), limit=limit)


def three_at_once(project: Project) -> list[Child]:
    """A live run, a backfill and a materialization by hand, all of the running month."""
    open_instance(project).dispose()  # as `ui` has, before anyone can materialize
    by_hand = ["asset", "materialize", "-m", "energy_pipeline.definitions", "--select", "*"]
    return [
        Child(project, "run"),
        backfill(project, 1, 0),
        Child(project, "dagster", *by_hand, "--partition", month(0)),
    ]


def tables(project: Project) -> dict[str, pd.DataFrame]:
    with project.warehouse.reading() as db:
        names = [name for (name,) in db.execute("select table_name from duckdb_tables()").fetchall()]
        return {name: db.execute(f"from {name} order by all").df() for name in names}


def assert_same_tables(project: Project, expected: dict[str, pd.DataFrame]) -> None:
    """To nine digits, and so without the hashes of results: DuckDB's threads add up in no fixed order."""
    for name, found in tables(project).items():
        columns = found.columns.drop((HASHES | WALL_CLOCK).get(name, []))
        pd.testing.assert_frame_equal(found[columns], expected[name][columns], rtol=1e-9, atol=1e-9, obj=name)


def doubled(project: Project) -> list[str]:
    """The tables with two rows of one key, or where the key is not listed, two equal rows."""
    found = []
    for name in tables(project):
        distinct = f"select distinct {KEYS.get(name, '*')} from {name}"
        counts = project.warehouse.frame(f"select count(*) > (select count(*) from ({distinct})) from {name}")
        found += [name] * bool(counts.iloc[0, 0])
    return found


def finished(project: Project) -> dict[str, object]:
    """The work that is done, and must not be done again."""
    if not project.warehouse.path.exists():
        return {"out_forecasts": 0, "out_plan_summaries": 0, "models": {}}
    found = tables(project)
    models = {file: file.stat().st_mtime_ns for file in project.home.glob("models/*/*/*.npz")}
    return {name: len(found[name]) for name in ("out_forecasts", "out_plan_summaries")} | {"models": models}


def assert_only_the_rest_was_done(project: Project, before: dict) -> None:
    after = finished(project)
    assert before["models"].items() <= after["models"].items(), "a finished model was fitted again"
    with open_instance(project) as instance:
        for asset, figure, table in (
            ("out_forecasts", "rows_written", "out_forecasts"),
            ("out_plans", "new_plans", "out_plan_summaries"),
        ):
            event = instance.get_latest_materialization_event(dg.AssetKey(asset))
            assert event.asset_materialization.metadata[figure].value == after[table] - before[table], asset


def leftovers(project: Project) -> list[str]:
    """Scratch files, held locks and runs that still count as going."""
    home = project.home
    paths = [*home.rglob(".scratch-*"), *home.glob("work/*"), *filter(is_held, home.rglob("*.lock"))]
    with open_instance(project) as instance:
        runs = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))
    return [str(path.relative_to(home)) for path in paths] + [f"run {run.run_id}" for run in runs]
