"""Checking each series from where its raw readings or rules have changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.durations import DAY_US
from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.parallel import parallel_map
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.coverage import count_by_day, coverage, impossible_values
from energy_pipeline.quality.checks.days import REACH_DAYS, Earlier, joined, load_earlier, store_days
from energy_pipeline.quality.checks.readings import ChannelTables, find_faults
from energy_pipeline.quality.raw_readings import count_rows, load_series
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.series_rules import SeriesRules, SiteRules
from energy_pipeline.site.metering import REST
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.pending import (
    BALANCE,
    CHECKS,
    FROM_THE_START,
    MASKS,
    clear_pending,
    mark_pending,
    pending,
)
from energy_pipeline.warehouse.records import finish_parts, finished_parts, finished_with, forget_parts

STAGE, SERIES = "series_checks", "checked_series"


@dataclass(frozen=True)
class CheckedReadings:
    """What the checks step leaves for the masks step, beside the series that it marks as pending."""

    state: str  # a hash of the inputs of all series
    now: int  # in microseconds: the time up to which absent rows and corrections count


@dataclass(frozen=True)
class CheckedBatch:
    changed_at: dict[str, int]  # by series, as are the sources
    sources: dict[str, set[int]]
    channels: list[ChannelTables]


def check_series(project: Project, site_rules: SiteRules, now: pd.Timestamp | None) -> int:
    """Returns how many series were checked. The caller holds the readings lock."""
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    clock = site.grid.floor(now or pd.Timestamp.now("UTC")).value // 1000
    with warehouse.reading() as db:
        raw.require_ingested(db, "raw_readings")
        readings, changed_at = site_rules.with_readings(db), pending(db, CHECKS)
        for name, time in changed_by_clock(db, site_rules, clock).items():
            changed_at[name] = min(time, changed_at.get(name, time))
        if not changed_at and finished_with(db, STAGE, "readings") == readings:
            return 0
        done = finished_parts(db, SERIES)
        rules = {name: site_rules.of(name) for name in sorted({*done, *changed_at})}
        common = digest(raw.METHOD_VERSION, site_rules.common)
        inputs = {name: digest(common, own) for name, own in rules.items()}
        changed_at |= {name: FROM_THE_START for name in rules if done.get(name) != inputs[name]}
        earlier = load_earlier(db, changed_at)
        since = {name: _context(earlier[name]) for name in changed_at}
        sizes = count_rows(db, since, steps.length)
        sources = dict(
            db.execute("select series, any_value(sources) from core_coverage group by 1").fetchall()
        )
    _refuse_taken_names(project, {name: own for name, own in rules.items() if sizes.get(name, 1)})

    def load(names: list[str]) -> CheckedBatch:
        with warehouse.reading() as db:
            loaded = load_series(db, {name: since[name] for name in names})
        batch = CheckedBatch({name: changed_at[name] for name in names}, {}, [])
        for series in loaded:
            name = series.name
            batch.sources[name] = series.sources.union(sources[name] if since[name] > FROM_THE_START else ())
            batch.channels.extend(
                ChannelTables.of(
                    series, quantity, earlier[name].get(quantity, Earlier()), rules[name], steps, clock
                )
                for quantity in series.rows
            )
        return batch

    progress = Progress("Checking series", len(changed_at))
    # One thread loads the next batch while this one validates.
    for batch in parallel_map(load, raw.batches_by_age(sizes, since), 1, ahead=1):
        _validate_and_store(project, batch, rules, inputs)
        progress.advance(len(batch.changed_at))
    with warehouse.transaction() as db:
        finish_parts(db, STAGE, {"state": digest(readings, clock), "readings": readings, "now": str(clock)})
    return len(changed_at)


def changed_by_clock(db: Connection, rules: SiteRules, now: int) -> dict[str, int]:
    """The series whose absent rows or corrections reach further at `now`, and from when they may differ."""
    checked_at = int(finished_with(db, STAGE, "now") or now)
    if checked_at == now:
        return {}
    earlier = min(checked_at, now)
    query = "select series, bool_or(absent_is_zero and day >= ?) from core_coverage_days group by series"
    open_ended = [period for period in rules.corrections if period.end > earlier]
    return {
        name: earlier - DAY_US
        for name, is_filled in db.execute(query, [earlier // DAY_US - REACH_DAYS]).fetchall()
        if is_filled or any(period.names(name) for period in open_ended)
    }


def checked_state(db: Connection) -> str | None:
    """A hash of the raw readings and rules that were last checked."""
    return finished_with(db, STAGE, "state")


def checked_readings(db: Connection, rules: SiteRules) -> CheckedReadings:
    """Raises unless the raw readings, as they are now, have been checked under these rules."""
    recorded = finished_parts(db, STAGE)
    if recorded.get("readings") != rules.with_readings(db) or pending(db, CHECKS):
        raise MissingUpstreamError("core_checks", "The raw readings have not been checked as they are now.")
    return CheckedReadings(recorded["state"], int(recorded["now"]))


def checked_sizes(db: Connection, since: Mapping[str, int]) -> dict[str, int]:
    """For those of the series that have readings: their rows from that time on, raw or resampled."""
    query = f"""
        select series, sum(greatest(raw_rows, intervals))::bigint from core_coverage_days
        join (select unnest(?::varchar[]) as series, unnest(?::bigint[]) as since) using (series)
        where day >= since // {DAY_US} group by series
    """
    return dict(db.execute(query, [list(since), list(since.values())]).fetchall())


def impossible_starts(db: Connection, names: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """By series and quantity, the starts in microseconds of the readings that failed the range check."""
    found: dict[str, dict[str, np.ndarray]] = {name: {} for name in names}
    query = """
        select series, quantity, list(epoch_us(starts_at)) from core_impossible_values
        where series in ?::varchar[] group by all
    """
    for name, quantity, starts in db.execute(query, [names]).fetchall():
        found[name][quantity] = np.array(starts)
    return found


def _context(channels: Mapping[str, Earlier]) -> int:
    return min((earlier.context for earlier in channels.values()), default=FROM_THE_START)


def _validate_and_store(
    project: Project, batch: CheckedBatch, rules: Mapping[str, SeriesRules], inputs: Mapping[str, str]
) -> None:
    steps, names = Steps.of(project.site.grid), list(batch.changed_at)
    found = list(zip(batch.channels, find_faults(batch.channels), strict=True))
    days = {(c.name, c.quantity): count_by_day(c, faults, steps) for c, faults in found}
    rows = [
        coverage(c.quantity, joined([c.earlier.days, days[c.name, c.quantity]]), rules[c.name].corrections)
        | {"series": c.name, "sources": sorted(batch.sources[c.name])}
        for c in batch.channels
    ]
    with project.warehouse.transaction() as db:
        _remove(db, names, batch.channels)
        store_days(db, days)
        insert(db, "core_coverage", pd.DataFrame(rows))
        if impossible := [impossible_values(*each) for each in found if len(each[1].impossible)]:
            insert(db, "core_impossible_values", pd.concat(impossible))
        finish_parts(db, SERIES, {channel.name: inputs[channel.name] for channel in batch.channels})
        clear_pending(db, CHECKS, names)
        for step in (MASKS, BALANCE) if project.site.balance else (MASKS,):
            mark_pending(db, step, batch.changed_at)


def _remove(db: Connection, names: list[str], channels: Sequence[ChannelTables]) -> None:
    """Deletes all that is stored of those series, except for their channels' earlier days.

    Also forgets that the stage was finished, so that a run which stops halfway is taken up again.
    """
    kept = [{"series": c.name, "quantity": c.quantity, "until": c.earlier.until} for c in channels]
    db.register("kept", pa.Table.from_pylist(kept or [{"series": "", "quantity": "", "until": 0}]))
    for table, time in {
        "core_coverage_days": f"day * {DAY_US}",
        "core_impossible_values": "epoch_us(starts_at)",
    }.items():
        own = f"kept.series = stored.series and kept.quantity = stored.quantity and {time} < until"
        db.execute(
            f"delete from {table} as stored where series in ? and not exists (from kept where {own})", [names]
        )
    db.execute("delete from core_coverage where series in ?", [names])
    forget_parts(db, SERIES, names)
    forget_parts(db, STAGE, ["state", "readings"])


def _refuse_taken_names(project: Project, rules: Mapping[str, SeriesRules]) -> None:
    parts = {f"{name}.{part}" for name, own in rules.items() if own.settings for part in own.settings.parts}
    sums = {name for name in rules if (name.rpartition(".")[2] == REST or "." not in name)}
    for name in sorted(rules.keys() & parts | set(filter(project.site.is_derived, sums))):
        raise InputError(
            f'{project.site.file}: "{name}" is the name of a series that is worked out from others. '
            "Give the measured series another name under readings."
        )
