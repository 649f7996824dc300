"""Running the pipeline from this process, recorded in the site's Dagster instance."""

import logging
import shutil
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path

import dagster as dg
import pandas as pd
from filelock import FileLock

from energy_pipeline.defs.assembly import pipeline_job
from energy_pipeline.defs.distributed import servers
from energy_pipeline.defs.distributed.runs import execute_on_workers, open_shared_instance
from energy_pipeline.defs.instance import create_storage
from energy_pipeline.defs.partitions import monthly
from energy_pipeline.defs.plain_path import plain_path
from energy_pipeline.defs.runs import FORECAST_TAG, issue_tags, month_tags
from energy_pipeline.errors import ArgumentError
from energy_pipeline.files import replacing
from energy_pipeline.findings.run_log import STOPPED
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

log = logging.getLogger(__name__)
Opened = Callable[[], dg.DagsterInstance]  # gives an instance that the caller keeps open
# Progress and errors reach the terminal through the command line's own handler.
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def run(project: Project, at: pd.Timestamp | None = None, opened: Opened | None = None) -> None:
    """Each forecast's latest issue: live, or replayed as it would have been at `at`."""
    now = pd.Timestamp.now("UTC")
    if at is not None and at > now:
        raise ArgumentError(f"{at.tz_convert(project.site.timezone):%Y-%m-%d %H:%M} has not come yet.")
    month = Month.of(at or now, project.site.timezone)
    launch(project, month, month, issue_tags(at or now, live=at is None), opened)


def backfill(project: Project, first: Month, last: Month, forecast: str | None = None) -> None:
    """Every issue of those months so far."""
    site = project.site
    running = Month.of(pd.Timestamp.now("UTC"), site.timezone)
    if first > running:
        raise ArgumentError(f"{first} has not begun. A backfill replays the past.")
    site.require_forecast(forecast)
    launch(project, first, min(last, running), {FORECAST_TAG: forecast} if forecast else {})


def open_instance(project: Project) -> dg.DagsterInstance:
    """The site's Dagster instance. Its dagster.yaml is the operator's once it exists."""
    if servers.are_named():
        servers.check()
    folder = project.folder("dagster")
    with FileLock(folder / "setup.lock"):  # two first runs must not both create its tables
        if not (settings := folder / "dagster.yaml").exists():
            create_storage(Path(plain_path(project.home, folder)))
            with replacing(settings) as scratch:
                shutil.copyfile(Path(__file__).with_name(settings.name), scratch)
        if servers.are_named():
            return open_shared_instance(project, settings)
        instance = dg.DagsterInstance.from_config(plain_path(project.home, folder))
        instance.get_runs(limit=1)
    return instance


def launch(
    project: Project, first: Month, last: Month, tags: Mapping[str, str], opened: Opened | None = None
) -> None:
    """One run over those months. It raises the error of the first step that fails."""
    tags = {**month_tags(first, last), **tags}
    with _stoppable(), nullcontext(opened()) if opened else open_instance(project) as instance:
        if servers.are_named():
            execute_on_workers(project, instance, monthly(project, since=first), QUIET, tags)
        else:
            job = pipeline_job(project, since=first)
            job.execute_in_process(instance=instance, run_config=QUIET, tags=tags)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Ends a run that SIGTERM or Ctrl+C has interrupted with a KeyboardInterrupt."""
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        yield
    except BaseException as error:
        if not _is_interrupt(error):
            raise
        log.warning("%s", STOPPED)
        raise KeyboardInterrupt from None
    finally:
        if on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)  # Dagster leaves it ignored if SIGINT is


def _is_interrupt(error: BaseException | None) -> bool:
    """Libraries wrap it in their own errors, and DuckDB replaces it."""
    seen = set()  # Dagster raises a step's error again from its own wrapper, which makes the chain a loop
    while error and error not in seen:
        seen.add(error)
        if isinstance(error, dg.DagsterExecutionInterruptedError | KeyboardInterrupt):
            return True
        if isinstance(error, RuntimeError) and str(error) == "Query interrupted":
            return True
        error = error.__cause__ or error.__context__
    return False
