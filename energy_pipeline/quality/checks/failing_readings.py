"""Where the readings that fail a check are, by time, file and line: the rows of core_failing_readings.

That takes a scan of a series' raw readings, so it is done again only when its count of faults changes.
"""

from dataclasses import dataclass

import pandas as pd

from energy_pipeline.durations import HOUR_US
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.lines import with_current_lines
from energy_pipeline.quality.rows import ABSENT_IS_ZERO_FOR
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import finish_parts, finished_parts, forget_parts

STAGE = "failing readings"
MAX_MISSING = 0.05
LONG_GAPS_HOURS = 24
LATEST, LONGEST = 200, 20  # how many rows are kept for each check, series and quantity
COARSE = 6 * HOUR_US  # where few intervals are missing, shorter gaps may go unlisted

OWN = "(from raw_ranked_readings where series in $names)"
FAULTS = {
    "range": f"""
        select series, quantity, starts_at, ends_at, impossible.value, file_id, version, line
        from (from core_impossible_values where series in $names) as impossible
        left join {OWN} using (series, quantity, starts_at)
        qualify row_number() over (partition by series, quantity, starts_at order by rank desc) = 1
    """,
    "unique_stamps": f"""
        select series, quantity, starts_at, ends_at, value, file_id, version, line from {OWN}
        window rows_of_delivery as (partition by series, quantity, delivery order by starts_at, rank)
        qualify lead(value) over rows_of_delivery != value
            and lead(starts_at) over rows_of_delivery < greatest(ends_at, starts_at + interval 1 microsecond)
    """,
    # A gap, with the row that ends it. Instants are interpolated at their usual spacing.
    "completeness": f"""
        with pieces as (
            select series, quantity, min(starts_at) as first_at, min(ends_at - starts_at) as length,
                max(ends_at + to_microseconds(absent_is_zero::int * {ABSENT_IS_ZERO_FOR})) as last_at,
                arg_min((file_id, version, line), starts_at) as first_row
            from {OWN}
            group by series, quantity, epoch_us(starts_at) // if(series in $holed::varchar[], 1, {COARSE})
        ),
        spaced as (
            select *, max(last_at) over (
                partition by series, quantity order by first_at
                rows between unbounded preceding and 1 preceding
            ) as reached
            from pieces
        )
        select series, quantity, reached as starts_at, first_at as ends_at, null::double as value,
            first_row[1] as file_id, first_row[2] as version, first_row[3] as line
        from spaced
        qualify epoch(first_at - reached) > if(epoch(length) > 0, 0, greatest(
            3600, 1.5 * median(epoch(first_at - reached)) over (partition by series, quantity)
        ))
    """,
}
KEPT = f"""
    select $name as name, series, quantity, starts_at, ends_at, value, path, line,
        file_id, version, line as delivered_line
    from ({{faults}}) left join (select file_id, path from raw_files) using (file_id)
    qualify row_number() over (partition by series, quantity order by starts_at desc) <= {LATEST}
        or row_number() over (partition by series, quantity order by ends_at - starts_at desc, starts_at)
            <= {LONGEST}
"""
# Rows that an operator has corrected are still impossible values, but no longer counted.
IMPOSSIBLE = (
    "select series, sum(hash(quantity, starts_at, value))::varchar from core_impossible_values group by 1"
)
STORED = "(select *, line as stored_line from core_failing_readings where name in ?)"
MOVED = """
    select distinct name || ' ' || series from core_failing_readings
    where path not in (select path from raw_files)
"""


@dataclass(frozen=True)
class FailingReadings:
    rows: pd.DataFrame  # all of them, the latest first
    inputs: dict[str, str]  # by check and series, for those that were looked up
    outdated: list[str]
    shifted: list[str]  # those whose rows are now on other lines

    def store(self, db: Connection) -> None:
        if replaced := [*self.outdated, *self.shifted]:
            db.execute("delete from core_failing_readings where name || ' ' || series in ?", [replaced])
            insert(db, "core_failing_readings", self.rows[_parts(self.rows).isin(replaced)])
            forget_parts(db, STAGE, self.outdated)
            finish_parts(db, STAGE, self.inputs)


def find_failing_readings(db: Connection, site: Site, coverage: pd.DataFrame) -> FailingReadings:
    """The stored rows, with those of each series whose faults have changed looked up again."""
    is_holed = coverage.missing > MAX_MISSING * coverage.intervals
    counts = {
        "range": coverage.impossible,
        "unique_stamps": coverage.conflicts,
        "completeness": coverage.missing.where(
            is_holed | (coverage.missing * site.grid.hours >= LONG_GAPS_HOURS), 0
        ),
    }
    holed, impossible = set(coverage.series[is_holed]), dict(db.execute(IMPOSSIBLE).fetchall())
    done, moved = finished_parts(db, STAGE), {part for (part,) in db.execute(MOVED).fetchall()}
    inputs, looked_up, found = {}, {}, []
    for name, count in counts.items():
        names = []
        for series, total in count[count > 0].groupby(coverage.series).sum().items():
            detail = impossible.get(series) if name == "range" else series in holed
            inputs[part := f"{name} {series}"] = digest(int(total), detail)
            if done.get(part) != inputs[part] or part in moved:
                looked_up[part] = inputs[part]
                names.append(series)
        if names:
            values = {"name": name, "names": names} | (
                {"holed": list(holed)} if name == "completeness" else {}
            )
            found.append(db.execute(with_current_lines(f"({KEPT.format(faults=FAULTS[name])})"), values).df())
    outdated = [*looked_up, *(done.keys() - inputs.keys())]
    stored = db.execute(with_current_lines(STORED), [list(counts)]).df()
    is_shifted = stored["line"].fillna(0) != stored.pop("stored_line").fillna(0)
    rows = pd.concat([stored[~_parts(stored).isin(outdated)], *found], ignore_index=True)
    rows = rows.sort_values(["starts_at", "name"], ascending=False)
    return FailingReadings(rows, looked_up, outdated, list(_parts(stored[is_shifted]).unique()))


def _parts(rows: pd.DataFrame) -> pd.Series:
    return rows["name"].astype(str) + " " + rows["series"].astype(str)
