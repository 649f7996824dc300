"""Brings Home Assistant's statistics to the inbox: hours for the past, and five minutes where it has them."""

import math
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.inbox.findings import CONNECTION, value_fault
from energy_pipeline.ingest.inbox.newest import Newest
from energy_pipeline.ingest.inbox.store import ChannelKey, Fault, Inbox, InboxWriter, forget_statistics
from energy_pipeline.ingest.inbox.thinning import Form, Reading
from energy_pipeline.ingest.sources.connector import Connector, ServiceError
from energy_pipeline.ingest.sources.device_stamps import EARLIEST
from energy_pipeline.ingest.sources.home_assistant.client import REMEDY, Client, Row, Statistic
from energy_pipeline.project import Project
from energy_pipeline.site.live import HomeAssistantSource
from energy_pipeline.site.live_values import EntityValue
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import scalar

AT_ONCE = 30 * DAY_SECONDS
# An admin can adjust past sums. So the last days are read again, a few times a day.
READ_AGAIN, READ_AGAIN_EVERY = 10 * DAY_SECONDS, 6 * HOUR_SECONDS
ALWAYS_READ = 26 * HOUR_SECONDS  # so that an entity's return shows how long it was away
HAS_ROWS = "select exists (from raw_files where section = 'readings' and path ^@ ? and source >= 0)"
FINER = """
    select epoch(date_trunc('hour', starts_at))::bigint, avg(value) from (
        select starts_at, arg_max(value, rank) as value from raw_ranked_readings
        where series = ? and quantity = ? and ends_at = starts_at + interval 5 minutes group by starts_at
    ) group by 1 having count(*) = 12
"""


@dataclass(frozen=True)
class HomeAssistantConnector(Connector):
    project: Project
    source: HomeAssistantSource

    @property
    def name(self) -> str:
        return self.source.address

    def newest(self) -> list[Newest]:
        now, found = time.time(), []
        with Client(self.source.home_assistant) as client:
            listed, values = client.statistics(), self.source.values
            recent = client.rows_of(values, "5minute", now - HOUR_SECONDS, now)
            hourly = client.rows_of(values, "hour", now - READ_AGAIN, now)
        for value in self.source.values:
            rows = recent[value.selector] or hourly[value.selector]
            if (fault := _fault(value, listed)) or not rows:
                found.append(
                    Newest(
                        value.series,
                        remark=fault or f"{value.selector} has no recent statistics",
                        is_fault=bool(fault),
                    )
                )
                continue
            (start, end, number, *_), statistic = rows[-1], listed[value.entity[0]]
            remark = f"in {(end - start) // 60} minutes" * statistic.has_sum
            found.append(
                Newest(value.series, datetime.fromtimestamp(end, UTC), number, statistic.unit, remark)
            )
        return found

    def fetch(self, scope: Scope) -> int:
        project, address, count = self.project, self.source.address, 0
        with project.warehouse.lock("home_assistant"), Inbox.opened(project.home) as inbox:
            self._start_over_if_lost(inbox)
            try:
                with Client(self.source.home_assistant) as client:
                    listed = client.statistics()
                    for value in self.source.values:
                        cause = _fault(value, listed)
                        fault = Fault(f"{cause}.", remedy="Check its entity in site.yaml.") if cause else None
                        inbox.set_fault(address, value_fault(value), fault)
                    usable = {
                        v: listed[v.entity[0]].has_sum for v in self.source.values if not _fault(v, listed)
                    }
                    count = _Poll(client, inbox, project, address, usable).run()
                inbox.set_fault(address, CONNECTION, None)
            except ServiceError as error:
                effect = "Its readings are fetched once it answers again."
                inbox.set_fault(address, CONNECTION, Fault(f"It cannot be read: {error}.", effect, REMEDY))
        return count

    def _start_over_if_lost(self, inbox: Inbox) -> None:
        """For a new warehouse."""
        with self.project.warehouse.reading() as db:
            is_stored = scalar(db, HAS_ROWS, [f"{self.source.kind}/"])
        if not (is_stored or inbox.rows("select 1 from readings where kind = ? limit 1", self.source.kind)):
            forget_statistics(self.project.home)


def _fault(value: EntityValue, listed: Mapping[str, Statistic]) -> str | None:
    for name in value.entities:
        if not (statistic := listed.get(name)):
            return f"{name} has no statistics. Only a sensor with a state_class has any"
        if value.quantity != "power" and statistic.has_sum:
            return f"{name} is a total, and {value.quantity} needs a measurement"
        if value.quantity == "power" and statistic not in ((True, "kWh"), (False, "kW")):
            return f'{name} is in "{statistic.unit}", and is neither a total of energy nor a power'
        if statistic != listed[value.entity[0]]:
            return f"{name} cannot be added to {value.entity[0]}, which measures something else"
    return None


class _Poll:
    """Each part of the history is stored as it comes, so a poll that fails is carried on by the next."""

    def __init__(
        self,
        client: Client,
        inbox: Inbox,
        project: Project,
        address: str,
        has_sum: Mapping[EntityValue, bool],
    ) -> None:
        self.client, self.inbox, self.grid, self.address = client, inbox, project.site.grid, address
        self.warehouse = project.warehouse
        self._finer: dict[EntityValue, dict[int, float]] = {}
        self.has_sum, self.now = has_sum, time.time()

    def run(self) -> int:
        note = f"read again {self.address} {min((value.selector for value in self.has_sum), default='')}"
        reads_again = self.now - self.inbox.note(note) > READ_AGAIN_EVERY
        groups, count = defaultdict(list), 0
        for value, start in self._starts(READ_AGAIN if reads_again else ALWAYS_READ).items():
            groups[start // HOUR_SECONDS * HOUR_SECONDS].append(value)
        for first, values in groups.items():
            for start in range(first, int(self.now), AT_ONCE):
                hours = self.client.rows_of(values, "hour", start, start + AT_ONCE)
                minutes = self.client.rows_of(values, "5minute", start, start + AT_ONCE)
                with self.inbox.writing(self.grid, self.now) as writer:
                    count += sum(
                        self._store(writer, v, hours[v.selector], minutes[v.selector]) for v in values
                    )
        if reads_again:
            self.inbox.set_note(note, self.now)
        return count

    def _starts(self, read_again: int) -> dict[EntityValue, int]:
        query = "select entity, max(ends_at) from statistics where address = ? group by entity"
        ends = dict(self.inbox.rows(query, self.address))
        starts = {
            v: min(ends[v.selector], int(self.now) - read_again) for v in self.has_sum if v.selector in ends
        }
        if new := [value for value in self.has_sum if value not in starts]:
            with self.warehouse.reading() as db:
                self._finer = {v: dict(db.execute(FINER, [v.series, v.quantity]).fetchall()) for v in new}
            months = self.client.rows_of(new, "month", EARLIEST, self.now)
            recently = int(self.now) - READ_AGAIN  # in its first hour, an entity has no month
            starts |= {v: min((row.starts_at for row in months[v.selector]), default=recently) for v in new}
        return starts

    def _is_stored_finer(self, value: EntityValue, hour: Reading) -> bool:
        """An hour that is fetched again must not flatten the five-minute rows that add up to it."""
        stored = self._finer.get(value, {}).get(hour.starts_at)
        is_hour = hour.ends_at - hour.starts_at == HOUR_SECONDS
        return (
            is_hour
            and stored is not None
            and math.isclose(stored, (hour.mean or 0) * value.scale, rel_tol=0.01, abs_tol=1e-6)
        )

    def _store(self, writer: InboxWriter, value: EntityValue, hours: list[Row], minutes: list[Row]) -> int:
        key, db = (self.address, value.selector), writer.db
        query = "select starts_at, ends_at, value, note from statistics where address = ? and entity = ?"
        seen = [Row(*row) for row in db.execute(query, key)]
        rows, has_sum = _finest(hours, minutes, seen), self.has_sum[value]
        if not (new := list(_changed(rows, seen))):
            return 0
        readings = list(_readings(new, sorted({*seen, *rows}), has_sum=has_sum))
        readings = [each for each in readings if not self._is_stored_finer(value, each)]
        channel = ChannelKey(HomeAssistantSource.kind, *key)
        hourly_rate = HOUR_SECONDS / (new[-1].ends_at - new[-1].starts_at) if has_sum else 1
        writer.add_as_given(channel, readings, (new[-1].ends_at, new[-1].value * hourly_rate))
        db.executemany("replace into statistics values (?, ?, ?, ?, ?, ?)", (key + row[:4] for row in new))
        # The last row before the days that are read again stays, to show how long a gap was.
        db.execute(
            """delete from statistics where address = ?1 and entity = ?2 and ends_at < (
                select max(ends_at) from statistics where address = ?1 and entity = ?2 and ends_at < ?3
            )""",
            (*key, self.now - READ_AGAIN - DAY_SECONDS),
        )
        return len(readings)


def _finest(hours: Sequence[Row], minutes: Sequence[Row], seen: Sequence[Row]) -> list[Row]:
    """An hour's row serves only if its five-minute rows are not all there, and never were."""
    if not hours:
        return list(minutes)
    origin = hours[0].starts_at

    def hour_of(row: Row) -> int:
        return row.starts_at - (row.starts_at - origin) % HOUR_SECONDS

    covered = Counter[int]()
    for row in {row[:2]: row for row in (*seen, *minutes)}.values():
        if (length := row.ends_at - row.starts_at) < HOUR_SECONDS:
            covered[hour_of(row)] += length
    coarse = {row.starts_at: row for row in hours if covered[row.starts_at] < HOUR_SECONDS}
    return sorted([*coarse.values(), *(row for row in minutes if hour_of(row) not in coarse)])


def _changed(rows: Sequence[Row], seen: Sequence[Row]) -> Iterator[Row]:
    known = {row[:2]: row for row in seen}
    for row in rows:
        if not (before := known.get(row[:2])):
            yield row
        elif row.note != "partial":
            # An estimate would lose against what was delivered as a measurement.
            row = row if before.note == "spread" else row._replace(note=before.note)
            if row[:4] != before[:4]:
                yield row


def _readings(new: Sequence[Row], every: Sequence[Row], *, has_sum: bool) -> Iterator[Reading]:
    """A sum's rise is since the row before, however long ago."""
    for start, end, value, note, _ in new:
        if not has_sum:
            yield Reading(start, end, value, None, "mean")
        else:
            before = bisect_left(every, start, key=lambda row: row.starts_at)
            # An hour may stand in for five-minute rows, so the one that began last need not end last.
            since = min(
                max((row.ends_at for row in every[max(before - 13, 0) : before]), default=start), start
            )
            form: Form = "energy" if since == start and note != "spread" else "spread"
            yield Reading(since, end, value, None, form)
