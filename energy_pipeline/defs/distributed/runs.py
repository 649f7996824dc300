"""Handing a run to the workers, and following it from a terminal."""

import logging
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from sqlalchemy.exc import DBAPIError

from energy_pipeline.defs.distributed import servers
from energy_pipeline.defs.distributed.origin import INSTANCE_FOLDER
from energy_pipeline.defs.distributed.portable import portable_job
from energy_pipeline.defs.plain_path import plain_path
from energy_pipeline.defs.runs import PIPELINE
from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing
from energy_pipeline.project import Project

log = logging.getLogger(__name__)
POLL_SECONDS = 1
LAUNCH_TAG = ".dagster/energy-pipeline-launch"  # finds the run while it executes. The UI hides this prefix.


def open_shared_instance(project: Project, operators_file: Path) -> dg.DagsterInstance:
    """With the operator's settings, but stored in PostgreSQL. Dagster's UI reads them only from a file."""
    folder, settings = project.folder(INSTANCE_FOLDER), yaml.safe_load(operators_file.read_bytes()) or {}
    settings["storage"] = {"postgres": {"postgres_url": {"env": servers.POSTGRES}}}
    with replacing(folder / operators_file.name) as scratch:
        heading = f"# Each command writes this anew. Make changes in {operators_file}\n"
        scratch.write_text(heading + yaml.safe_dump(settings), encoding="utf-8")
    with servers.explaining(servers.POSTGRES, DBAPIError):
        return dg.DagsterInstance.from_config(plain_path(project.home, folder))


def celery_executor(project: Project, months: dg.PartitionsDefinition) -> dg.ExecutorDefinition:
    """It has no run config, which the UI would show: the servers' addresses stay in the environment."""

    @dg.executor(name="celery", requirements=dg.multiple_process_executor_requirements())
    def executor(context: dg.InitExecutorContext) -> dg.Executor:
        servers.check()
        if Path(context.instance.root_directory).resolve() != (project.home / INSTANCE_FOLDER).resolve():
            raise InputError("On several machines, start Dagster's UI with  energy-pipeline ui SITE")
        from energy_pipeline.defs.distributed.executor import Dispatcher

        return Dispatcher(project, months)

    return executor


def execute_on_workers(
    project: Project,
    instance: dg.DagsterInstance,
    months: dg.PartitionsDefinition,
    run_config: Mapping[str, Any],
    tags: Mapping[str, str],
) -> None:
    """Logs and raises as a run in this process would."""
    launch_id = str(uuid.uuid4())
    job, own = portable_job(project, months, PIPELINE, launch_id), {LAUNCH_TAG: launch_id}
    with _logs_relayed(instance, own):
        result = dg.execute_job(job, instance, run_config, tags={**tags, **own}, raise_on_error=True)
    if not result.success:
        raise _first_failure(instance, result.run_id)


@contextmanager
def _logs_relayed(instance: dg.DagsterInstance, tags: Mapping[str, str]) -> Iterator[None]:
    ended = threading.Event()

    def relay() -> None:
        cursor, last_round = None, False
        while not last_round:
            last_round = ended.wait(POLL_SECONDS)
            if not (run_ids := instance.get_run_ids(dg.RunsFilter(tags=tags), limit=1)):
                continue
            news = instance.get_records_for_run(run_ids[0], cursor)
            cursor = news.cursor
            for entry in (record.event_log_entry for record in news.records):
                # Errors are Dagster's own lines, one for each step after a failed one.
                if not entry.is_dagster_event and entry.level in (logging.INFO, logging.WARNING):
                    log.log(entry.level, "%s", entry.user_message)

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _first_failure(instance: dg.DagsterInstance, run_id: str) -> Exception:
    for entry in instance.all_logs(run_id, of_type=dg.DagsterEventType.STEP_FAILURE):
        failure = entry.get_dagster_event().step_failure_data
        if failure.error and failure.error.cls_name == InputError.__name__:
            return InputError(failure.error.message)
        return RuntimeError(f"{entry.step_key} failed on its worker.\n{failure.error}")
    return RuntimeError(f"Run {run_id} failed. Dagster's UI shows why.")
