"""Deleting old run logs, model files and scratch folders. No table is touched."""

import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg

from energy_pipeline.defs.dagster_internals import AssetCheckExecutionsTable, TickStatus
from energy_pipeline.defs.instance import FINISHED, under_way
from energy_pipeline.defs.runs import REFRESH
from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.files import sweep
from energy_pipeline.forecasting.models.pickling import pickles_beside
from energy_pipeline.project import WORK, Project
from energy_pipeline.site.clock import Month

MAX_SECONDS = 20  # at a time: a sensor gets 60

# Each series' newest, which `export` writes, and all that catching up is likely to need.
MODELS_IN_USE = """
    select file from core_models where list_contains($forecasts::varchar[], forecast)
    qualify cutoff >= $recent or cutoff = max(cutoff) over (partition by forecast, series)
"""


def prune(project: Project, instance: dg.DagsterInstance) -> None:
    """At most hourly, and only between runs: a run counts on files that are not, or no longer, on record."""
    now, keep, stamp = time.time(), project.site.keep.total_seconds(), project.home / "pruned"
    if (stamp.exists() and not _is_older(stamp, now - min(keep, HOUR_SECONDS))) or under_way(instance):
        return
    _prune_models(project, now - keep)
    for folder in (project.home / WORK).glob("[!.]*/"):
        if _is_older(folder, now - HOUR_SECONDS):  # `export` has one for a moment, outside any run
            shutil.rmtree(folder, ignore_errors=True)
    for state in instance.all_instigator_state():
        ticks = partial(instance.purge_ticks, state.instigator_origin_id, state.selector_id)
        ticks(before=now - max(keep, HOUR_SECONDS))
        ticks(before=now - DAY_SECONDS, tick_statuses=[TickStatus.SKIPPED])
    for run_id in _expired_runs(instance, now - keep, now - min(keep, DAY_SECONDS)):
        _delete_run(instance, run_id)
        if time.time() > now + MAX_SECONDS:
            return
    stamp.touch()


def _is_older(path: Path, moment: float) -> bool:
    try:
        return path.stat().st_mtime < moment
    except FileNotFoundError:
        return False


def _prune_models(project: Project, before: float) -> None:
    """A backfill fits again what it needs of these. Younger files may be those of one that was cut short."""
    site, folder = project.site, project.models
    old = {file for file in folder.glob("*/*/*.npz") if _is_older(file, before)}
    if not old:
        return
    recent = (Month.of(datetime.now(UTC), site.timezone) + -1).start(site.timezone)
    used = project.warehouse.frame(MODELS_IN_USE, {"forecasts": list(site.forecasts), "recent": recent})
    for file in old - {folder / name for name in used["file"]}:
        for part in (*pickles_beside(file), file):
            part.unlink(missing_ok=True)
    for cutoff in {file.parent for file in old}:
        sweep(cutoff)
        with suppress(OSError):  # fails if the folder is not empty
            cutoff.rmdir()


def _expired_runs(instance: dg.DagsterInstance, before: float, refreshed_before: float) -> list[str]:
    """A site with live sources has hundreds of refreshes a day, so those that went well go sooner."""
    ended = dg.RunsFilter(statuses=FINISHED, updated_before=datetime.fromtimestamp(before, UTC))
    refreshes = dg.RunsFilter(
        job_name=REFRESH,
        statuses=[dg.DagsterRunStatus.SUCCESS],
        updated_before=datetime.fromtimestamp(refreshed_before, UTC),
    )
    old = list(dict.fromkeys([*instance.get_run_ids(ended), *instance.get_run_ids(refreshes)]))
    shown = set(_runs_behind_assets(instance)) if old else set()
    return [run_id for run_id in old if run_id not in shown]


def _runs_behind_assets(instance: dg.DagsterInstance) -> Iterator[str]:
    """The runs that last made an asset or a month of it. Without them, the UI would show it as missing.

    So are those that last observed a month's data, without which the UI would no longer show it as stale.
    """
    kinds = {
        dg.DagsterEventType.ASSET_MATERIALIZATION: instance.fetch_materializations,
        dg.DagsterEventType.ASSET_OBSERVATION: instance.fetch_observations,
    }
    for asset in instance.get_asset_records():
        key, last = asset.asset_entry.asset_key, asset.asset_entry.last_materialization
        if last:
            yield last.run_id
        for kind, fetch in kinds.items():
            if months := instance.get_latest_storage_id_by_partition(key, kind):
                latest = dg.AssetRecordsFilter(key, storage_ids=list(months.values()))
                yield from (record.run_id for record in fetch(latest, len(months)).records)


def _delete_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """With what Dagster leaves behind: results of checks and steps, captured output and a file of events."""
    events: Any = instance.event_log_storage
    if hasattr(events, "index_transaction"):  # any SQL storage
        with events.index_transaction() as db:
            db.execute(AssetCheckExecutionsTable.delete().where(AssetCheckExecutionsTable.c.run_id == run_id))
    shutil.rmtree(Path(instance.storage_directory()) / run_id, ignore_errors=True)
    instance.delete_run(run_id)
    if hasattr(events, "path_for_shard"):  # SQLite, which has a file for each run
        for suffix in ("", "-wal", "-shm"):
            Path(events.path_for_shard(run_id) + suffix).unlink(missing_ok=True)
