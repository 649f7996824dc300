"""Keeps each series' stretches in raw_stretches, and leaves out the rows of those that are astray."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import pyarrow as pa

from energy_pipeline.durations import DAY_SECONDS, SECOND_US
from energy_pipeline.ingest.deliveries.stretches import TIMELY_WITHIN, Stretch, life, merged
from energy_pipeline.ingest.deliveries.tables import COUNTERS, ISOLATED, READINGS, Changes, registered
from energy_pipeline.warehouse.database import Connection, insert

Stretches = Mapping[str, list[Stretch]]  # by series

_DAYS = f"""
    select name, epoch(min(starts_at))::bigint, epoch(max(starts_at))::bigint,
        greatest(epoch(max(ends_at)), epoch(max(starts_at)) + 1)::bigint,
        if(bool_or(source_id in $trusted::bigint[]), 2,
            coalesce(bool_or(epoch(arrived_at) - epoch(ends_at) <= {TIMELY_WITHIN}), false)::integer)
    from (from {READINGS.rows} union all from {COUNTERS.rows})
    join (select file_id, source_id from raw_files) using (file_id)
    left join (select version, arrived_at from raw_versions) using (version)
    where delivered and coalesce(left_out, '{ISOLATED}') = '{ISOLATED}'
        and name between $names[1] and $names[-1] and name in $names
    group by name, epoch(starts_at)::bigint // {DAY_SECONDS}"""


class Lives:
    """The stretches of all series, as stored and as they become in one transaction."""

    def __init__(self, db: Connection) -> None:
        self._stored: dict[str, dict[Stretch, bool]] = defaultdict(dict)  # whether each is astray
        for name, *times, stray in db.execute("from raw_stretches order by all").fetchall():
            self._stored[name][Stretch(*times)] = stray
        self._stretches = {name: list(own) for name, own in self._stored.items()}
        self._added: dict[str, list[Stretch]] = defaultdict(list)

    def add(self, stretches: Stretches) -> None:
        for name, own in stretches.items():
            self._added[name] += own

    def overlapping(self) -> set[str]:
        """The series whose added rows may overlap each other or stored ones."""
        found = set()
        for name, added in self._added.items():
            each = [*self._stored.get(name, ()), *added]
            if len(merged(each, -1)) < len(each):
                found.add(name)
        return found

    def judged(self) -> dict[str, Stretch | None]:
        """Each series' life."""
        return _lives(self._current())

    def _current(self) -> dict[str, list[Stretch]]:
        names = self._stretches.keys() | self._added.keys()
        current = {n: merged([*self._stretches.get(n, ()), *self._added.get(n, ())]) for n in names}
        return {name: own for name, own in current.items() if own}

    def apply(self, db: Connection, changes: Changes, trusted: Collection[int], new_from: int) -> None:
        """Stores the verdicts, and marks the rows. `trusted` are the sources whose stamps are not doubted.

        The versions from `new_from` on are new, so nothing has yet counted their rows.
        """
        current = {name: own for name, own in self._current().items() if name not in changes.shrunk}
        current |= _from_rows(db, sorted(changes.shrunk), trusted)
        lives = _lives(current)
        verdicts = {n: {each: not each.meets(lives[n]) for each in own} for n, own in current.items()}
        changed = [n for n in verdicts.keys() | self._stored.keys() if verdicts.get(n) != self._stored.get(n)]
        windows = set()
        for name in {*changed, *self._added, *changes.shrunk} & verdicts.keys():
            was_astray = [each for each, stray in self._stored.get(name, {}).items() if stray]
            for stretch, stray in verdicts[name].items():
                own = [stretch] if stray else [each for each in was_astray if each.meets(stretch)]
                windows |= {(name, each.first_start, each.last_start, stray) for each in own}
        _mark_rows(db, windows, changes, new_from)
        db.execute("delete from raw_stretches where series in ?::varchar[]", [changed])
        rows = [
            {"series": name, **stretch._asdict(), "stray": stray}
            for name in changed
            for stretch, stray in verdicts.get(name, {}).items()
        ]
        insert(db, "raw_stretches", pa.Table.from_pylist(rows))


def counting_stretches(db: Connection) -> list[Stretch]:
    """Those of all series together."""
    query = "select distinct first_start, last_start, last_end from raw_stretches where not stray"
    return merged(Stretch(*row) for row in db.execute(query).fetchall())


def _lives(stretches: Stretches) -> dict[str, Stretch | None]:
    latest_start = max((own[-1].first_start for own in stretches.values()), default=0)
    lives = {name: life(own, latest_start) for name, own in stretches.items()}
    if all(lives.values()):
        return lives
    # A series that lies ages before the newest is no reset if another series of the site is as old.
    site_start = min((each.first_start for each in lives.values() if each), default=0)
    return {name: lives[name] or life(own, site_start) for name, own in stretches.items()}


def _from_rows(db: Connection, names: list[str], trusted: Collection[int]) -> dict[str, list[Stretch]]:
    days = defaultdict(list)
    if names:
        for name, *times in db.execute(_DAYS, {"names": names, "trusted": list(trusted)}).fetchall():
            days[name].append(Stretch(*times))
    return {name: merged(own) for name, own in days.items()}


def _mark_rows(
    db: Connection, windows: Iterable[tuple[str, int, int, bool]], changes: Changes, new_from: int
) -> None:
    """Sets whether the rows are astray, in each window of a series, a first and a last start."""
    for stray in (True, False):
        if not (own := [window[:3] for window in windows if window[3] == stray]):
            continue
        names, firsts, lasts = zip(*own, strict=True)
        before, after = (None, ISOLATED) if stray else (ISOLATED, None)
        with registered(db, "windows", {"name": names, "opens": firsts, "closes": lasts}):
            for table in (READINGS, COUNTERS):
                db.execute(
                    f"""create or replace temp table turned as
                    select row_id, name, version, starts_at from {table.rows} join windows using (name)
                    where delivered and left_out is not distinct from $before::varchar
                        and epoch(starts_at) between opens and closes
                        and starts_at between to_timestamp($first) and to_timestamp($last)""",
                    {"before": before, "first": min(firsts), "last": max(lasts)},
                )
                query = (
                    "select name, min(epoch(starts_at))::bigint from turned where version < ? group by name"
                )
                found = db.execute(query, [new_from]).fetchall()
                changes.add(table, ((name, start * SECOND_US) for name, start in found))
                db.execute(
                    f"update {table.table} set left_out = ? where rowid in (select row_id from turned)",
                    [after],
                )
