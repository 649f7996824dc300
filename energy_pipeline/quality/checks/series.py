"""Checking each series whose raw readings or rules have changed: core_coverage and core_impossible_values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US
from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.parallel import parallel_map
from energy_pipeline.progress import Progress
from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.coverage import coverage, impossible_values
from energy_pipeline.quality.checks.readings import ChannelTables, find_faults
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.raw import READINGS, RawContent
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import ABSENT_IS_ZERO_FOR
from energy_pipeline.quality.series_rules import SeriesRules, SiteRules
from energy_pipeline.site.clock import Grid
from energy_pipeline.site.series import TOTALS
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, insert, scalar
from energy_pipeline.warehouse.records import finish_parts, finished_parts, finished_with, forget_parts

STAGE, SERIES = "series_checks", "checked_series"
MAX_THREADS = 4


@dataclass(frozen=True)
class CheckedReadings:
    """What the checks step leaves for the masks step."""

    state: str  # a hash of the inputs of all series
    now: int  # in microseconds: the time up to which absent rows and corrections count
    inputs: dict[str, str]  # by series: a hash of its raw readings and rules
    sizes: dict[str, int]  # by series: its rows, raw or resampled, whichever are more


def check_series(project: Project, site_rules: SiteRules, now: pd.Timestamp | None) -> int:
    """Returns how many series were checked. The caller holds the readings lock."""
    site, warehouse, steps = project.site, project.warehouse, Steps.of(project.site.grid)
    clock = site.grid.floor(now or pd.Timestamp.now("UTC")).value // 1000
    with warehouse.reading() as db:
        raw.require_ingested(db, "raw_readings")
        last_filled = scalar(db, "select epoch_us(max(last_stamp)) from raw_files where absent_is_zero")
        readings = site_rules.with_readings(db)
        state = digest(readings, _effective_now(clock, last_filled, site_rules.corrections))
        if checked_state(db) == state:
            return 0
        contents, done = READINGS.contents(db), finished_parts(db, SERIES)
    rules = {name: site_rules.of(name) for name in contents}
    _refuse_taken_names(project, rules)
    inputs = {name: _inputs(contents[name], rules[name], site.grid, clock) for name in contents}
    changed = [name for name in inputs if done.get(name) != inputs[name]]
    progress = Progress("Checking series", len(changed))

    def load(names: list[str]) -> tuple[list[str], list[ChannelTables]]:
        with warehouse.reading() as db:
            channels = READINGS.channels(db, names)
        return names, [ChannelTables.of(channel, rules[channel.name], steps, clock) for channel in channels]

    # One thread loads the next batch while this one validates.
    for names, tables in parallel_map(
        load, raw.batches(raw.sizes(changed, contents, steps.length)), 1, ahead=1
    ):
        found = list(zip(tables, find_faults(tables) if tables else [], strict=True))
        with warehouse.transaction() as db:
            _remove(db, names)
            rows = [coverage(*each) | {"sources": contents[each[0].name].sources} for each in found]
            insert(db, "core_coverage", pd.DataFrame(rows))
            if impossible := [impossible_values(*each) for each in found if len(each[1].impossible)]:
                insert(db, "core_impossible_values", pd.concat(impossible))
            finish_parts(db, SERIES, {name: inputs[name] for name in names})
        progress.advance(len(names))
    with warehouse.transaction() as db:
        stored = {name for (name,) in db.execute("select series from core_coverage").fetchall()}
        _remove(db, sorted((stored | done.keys()) - inputs.keys()))
        finish_parts(db, STAGE, {"state": state, "readings": readings, "now": str(clock)})
    return len(changed)


def checked_state(db: Connection) -> str | None:
    """A hash of the raw readings and rules that were last checked."""
    return finished_with(db, STAGE, "state")


def checked_readings(db: Connection, rules: SiteRules) -> CheckedReadings:
    """Raises unless the raw readings, as they are now, have been checked under these rules."""
    recorded = finished_parts(db, STAGE)
    if recorded.get("readings") != rules.with_readings(db):
        raise MissingUpstreamError("core_checks", "The raw readings have not been checked as they are now.")
    sizes = "select series, sum(greatest(raw_rows, intervals))::bigint from core_coverage group by series"
    inputs = dict(sorted(finished_parts(db, SERIES).items()))
    return CheckedReadings(
        recorded["state"], int(recorded["now"]), inputs, dict(db.execute(sizes).fetchall())
    )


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


def _remove(db: Connection, names: list[str]) -> None:
    """Also forgets that the stage was finished, so that a run which stops halfway is taken up again."""
    for table in ("core_coverage", "core_impossible_values"):
        db.execute(f"delete from {table} where series in ?::varchar[]", [names])
    forget_parts(db, SERIES, names)
    forget_parts(db, STAGE, ["state", "readings"])


def _effective_now(now: int, last_filled: int | None, corrections: Collection[OperatorPeriod]) -> int:
    """The present, capped at the last time at which an absent row or a correction could be filled in."""
    ends = [period.end for period in corrections]
    if last_filled is not None:
        ends.append(last_filled + ABSENT_IS_ZERO_FOR + DAY_US)
    return min(now, max(ends, default=0))


def _inputs(content: RawContent, rules: SeriesRules, grid: Grid, now: int) -> str:
    last_filled = content.last if content.absent_is_zero else None
    return digest(content, rules, grid, _effective_now(now, last_filled, rules.corrections))


def _refuse_taken_names(project: Project, rules: Mapping[str, SeriesRules]) -> None:
    parts = {f"{name}.{part}" for name, own in rules.items() if own.settings for part in own.settings.parts}
    for name in sorted(rules.keys() & {*TOTALS, *parts}):
        raise InputError(
            f'{project.site.file}: "{name}" is the name of a series that is worked out from others. '
            "Give the measured series another name under readings."
        )
