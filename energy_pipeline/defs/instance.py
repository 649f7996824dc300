"""A Dagster instance that notices killed runs, starts live ones at once, and reports bad input plainly.

dagster.yaml names it as `instance_class`, so it serves every run, however that was launched.
Every home has that file, so this module and the class keep their names.
"""

import shutil
import time
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import dagster as dg
from filelock import FileLock

from energy_pipeline.defs.dagster_internals import InstanceRef, SerializableErrorInfo
from energy_pipeline.defs.event_storage import KeptEngines
from energy_pipeline.defs.partial_months import names_a_month, without_incomplete_month
from energy_pipeline.defs.run_outcomes import RunRecorder
from energy_pipeline.defs.runs import LIVE_TAG, is_partial
from energy_pipeline.errors import InputError, explaining_full_disk, full_disk
from energy_pipeline.files import is_held, made_folder, scratch_folder
from energy_pipeline.findings.run_log import KILLED, STOPPED
from energy_pipeline.project import RUNNING, WORK

Status = dg.DagsterRunStatus
FINISHED = [Status.SUCCESS, Status.FAILURE, Status.CANCELED]
UNFINISHED = [status for status in Status if status not in FINISHED]
START_SECONDS = 900  # a run that was launched this long ago and has not started never will
ENDS = {dg.DagsterEventType.RUN_SUCCESS, dg.DagsterEventType.RUN_FAILURE, dg.DagsterEventType.RUN_CANCELED}


class SiteInstance(dg.DagsterInstance):
    """The process that starts a run holds a lock until the run ends. A free lock means that it has died."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._held: dict[str, FileLock] = {}
        self._recorder = RunRecorder(self)
        self._unrecorded: set[str] = set()
        self._engines = KeptEngines(self.event_log_storage)
        self._is_partial = lru_cache(maxsize=16)(self._is_partial_run)

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Mapping[str, Any]:
        return InstanceRef.config_defaults(base_dir)

    def create_run(self, **options: Any) -> dg.DagsterRun:
        """How the UI and the daemon make a run."""
        self._tidy()
        return super().create_run(**options)

    def create_run_for_job(self, *arguments: Any, **options: Any) -> dg.DagsterRun:
        """How a command makes a run."""
        self._tidy()
        self._engines.keep()
        return super().create_run_for_job(*arguments, **options)

    def submit_run(self, run_id: str, workspace: Any) -> dg.DagsterRun:
        """A live run skips the queue, which backfills and refreshes may fill. Its schedule limits it."""
        run = self.get_run_by_id(run_id)
        if run and LIVE_TAG in run.tags and run.status == Status.NOT_STARTED:
            return self.launch_run(run_id, workspace)
        return super().submit_run(run_id, workspace)

    def handle_new_event(self, event: dg.EventLogEntry, **options: Any) -> None:
        try:
            with explaining_full_disk(self.root_directory):
                if event.dagster_event_type == dg.DagsterEventType.RUN_START:
                    self._hold(event.run_id)
                if names_a_month(event) and self._is_partial(event.run_id):
                    event = without_incomplete_month(event)
                super().handle_new_event(
                    _without_traceback(event, Path(self.root_directory).resolve().parent), **options
                )
                self._recorder.record(event)
        except InputError:
            # Stop the run once. Dagster then records the failure, for which there is no room either.
            if event.is_dagster_event and event.run_id not in self._unrecorded:
                self._unrecorded.add(event.run_id)
                raise
        finally:
            if event.dagster_event_type in ENDS and (lock := self._held.pop(event.run_id, None)):
                lock.release()
                self._recorder.let_go(event.run_id)
                self._engines.release()

    def dispose(self) -> None:
        self._engines.release()
        super().dispose()

    def _is_partial_run(self, run_id: str) -> bool:
        return bool((run := self.get_run_by_id(run_id)) and is_partial(run.tags))

    def _tidy(self) -> None:
        _clear_work(self)
        fail_abandoned(self)

    def _hold(self, run_id: str) -> None:
        made_folder(_lock(self, run_id).parent)
        self._held[run_id] = FileLock(_lock(self, run_id), thread_local=False)
        self._held[run_id].acquire()
        self._engines.keep()


def fail_abandoned(instance: dg.DagsterInstance) -> None:
    """Marks killed runs as failed. Left as started, each would count against `max_concurrent_runs`."""
    folder = Path(instance.root_directory) / RUNNING
    with FileLock(made_folder(folder).with_suffix(".lock")):
        for lock in folder.glob("*.lock"):
            if not is_held(lock):
                run = instance.get_run_by_id(lock.stem)
                if run and run.status in (Status.NOT_STARTED, Status.STARTING):
                    continue  # it may be about to take its lock
                if run and not run.is_finished:
                    instance.report_run_failed(run, KILLED)
                lock.unlink()
        for record in instance.get_run_records(dg.RunsFilter(statuses=[Status.NOT_STARTED, Status.STARTING])):
            if record.update_timestamp.timestamp() < time.time() - START_SECONDS:
                instance.report_run_failed(record.dagster_run, KILLED)


def under_way(instance: dg.DagsterInstance, tags: Mapping[str, str] | None = None) -> int:
    """How many runs with these tags are waiting or running. A killed one is neither."""
    fail_abandoned(instance)
    return instance.get_runs_count(dg.RunsFilter(statuses=UNFINISHED, tags=tags))


def cancel_orphaned_runs(instance: dg.DagsterInstance) -> None:
    """Ends the runs left in the queue of a daemon that has gone for good. They would hold up the pruning."""
    beats = [beat.timestamp for beat in instance.get_daemon_heartbeats().values()]
    if max(beats, default=0) < time.time() - START_SECONDS:
        for record in instance.get_run_records(dg.RunsFilter(statuses=[Status.QUEUED])):
            if record.update_timestamp.timestamp() < time.time() - START_SECONDS:
                instance.report_run_canceled(record.dagster_run, "No daemon serves the queue.")


def create_storage(folder: Path) -> None:
    """Creates Dagster's SQLite files atomically. Dagster itself makes them table by table."""
    with explaining_full_disk(folder), scratch_folder(folder) as scratch:
        with dg.DagsterInstance.local_temp(str(scratch)) as instance:
            instance.get_runs(limit=1)
            instance.all_instigator_state()
            instance.all_asset_keys()
        for name in ("history", "schedules"):
            if not (folder / name).exists():
                (scratch / name).rename(folder / name)


def _lock(instance: dg.DagsterInstance, run_id: str) -> Path:
    return Path(instance.root_directory) / RUNNING / f"{run_id}.lock"


def _clear_work(instance: dg.DagsterInstance) -> None:
    """Removes what failed and killed runs left in the home's work folder, under names like RUN_ID.xyz."""
    for folder in (Path(instance.root_directory).parent / WORK).glob("*-*-*-*-*.*"):
        run_id = folder.name.partition(".")[0]
        lock = _lock(instance, run_id)
        was_let_go = lock.exists() and not is_held(lock)  # on a full disk, the history may not open
        if was_let_go or ((run := instance.get_run_by_id(run_id)) and run.is_finished):
            shutil.rmtree(folder, ignore_errors=True)


def _without_traceback(event: dg.EventLogEntry, home: Path) -> dg.EventLogEntry:
    """The failure of a step or a run with only its message, if the cause is the operator's to mend."""
    failure = event.dagster_event
    data: Any = failure.event_specific_data if failure else None
    if failure and failure.is_failure and (said := _remedy(getattr(data, "error", None), home)):
        plain = data._replace(error=SerializableErrorInfo(said, stack=[], cls_name=InputError.__name__))
        return event._replace(dagster_event=failure._replace(event_specific_data=plain))
    return event


def _remedy(error: SerializableErrorInfo | None, home: Path) -> str | None:
    while error:
        if error.message.startswith("energy_pipeline.") and error.cls_name in _names(InputError):
            return error.message.partition(": ")[2].strip()
        if (
            error.cls_name == dg.DagsterExecutionInterruptedError.__name__
            or "Query interrupted" in error.message
        ):
            return STOPPED
        if explained := full_disk(home, error.message):
            return str(explained)
        error = error.cause
    return None


def _names(kind: type) -> set[str]:
    return {kind.__name__}.union(*map(_names, kind.__subclasses__()))
