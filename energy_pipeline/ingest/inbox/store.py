"""The inbox's SQLite file."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import NamedTuple, Self

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.errors import explaining_full_disk
from energy_pipeline.ingest.inbox.thinning import HELD_FOR, THINNED_TO, Reading, Slots, Track
from energy_pipeline.migrations import Migrations
from energy_pipeline.site.clock import Grid
from energy_pipeline.sqlite_store import SqliteStore
from energy_pipeline.warehouse.findings import Severity

MIGRATIONS = Migrations(Path(__file__).with_name("migrations"))
FILE = "inbox.sqlite"
NEWS = "news"  # a note: when a reading last came that is worth a run
PUBLISH = "publish"  # the instance of a fault with the output
SILENCE_KEPT = 7 * DAY_SECONDS
_KEY = "kind = ? and address = ? and channel = ?"


class ChannelKey(NamedTuple):
    kind: str
    address: str
    channel: str


@dataclass
class Heard:
    """A channel's row."""

    key: ChannelKey
    first_heard_at: float
    heard_at: float
    longest_silence: float
    silence_at: float
    track: Track
    stamp: float | None = None
    shift: float = 0

    @classmethod
    def of(cls, row: tuple) -> Self:
        first_heard_at, heard_at, longest, silence_at = row[3:7]
        key, track = ChannelKey(*row[:3]), Track(*row[7:13])
        return cls(key, first_heard_at, heard_at, longest, silence_at, track, *row[13:])


class Fault(NamedTuple):
    cause: str
    effect: str = ""
    remedy: str = ""
    severity: Severity = "warning"


class Inbox(SqliteStore):
    holds = "the readings that wait for a run"
    remedy = (
        "Move it away. Lost with it are what has come since the last run, "
        "and the log of actions, which a backup has."
    )

    def __init__(self, home: Path, *, alone: bool = False, checked: bool = False) -> None:
        self.path = home / FILE
        super().__init__(self.path, MIGRATIONS, alone=alone, checked=checked)

    @classmethod
    def opened(cls, home: Path) -> closing[Self]:
        return closing(cls(home))

    @contextmanager
    def writing(self, grid: Grid, now: float, *, durable: bool = True) -> Iterator["InboxWriter"]:
        """All that the block adds is on disk when it ends, or none of it."""
        with explaining_full_disk(self.path), self.transaction(durable=durable) as db:
            yield InboxWriter(db, grid, now)

    def channels(self) -> list[Heard]:
        return [Heard.of(row) for row in self.rows("select * from channels order by kind, address, channel")]

    def waiting(self, grid: Grid, now: float) -> list[tuple]:
        """Rows of an id, a channel's key and a reading. A channel that has gone quiet gives its last one."""
        quiet = "select * from channels where cut < at and heard_at < ?", now - HELD_FOR
        if self.rows(*quiet):
            with self.writing(grid, now) as writer:
                for heard in map(Heard.of, writer.db.execute(quiet[0], quiet[1:]).fetchall()):
                    writer.add_readings(heard.key, heard.track.close())
                    writer.save(heard)
        return self.rows("select * from readings order by id")

    def remove(self, ids: Iterable[int]) -> None:
        with self.transaction(durable=False) as db:  # taking a reading in twice does no harm
            db.executemany("delete from readings where id = ?", ((each,) for each in ids))

    def last_id(self) -> int:
        """It rises with each reading."""
        return self.rows("select coalesce(max(seq), 0) from sqlite_sequence")[0][0]

    def note(self, name: str) -> float:
        """0 if there is none."""
        return self.rows("select total(value) from notes where name = ?", name)[0][0]

    def set_note(self, name: str, value: float) -> None:
        with explaining_full_disk(self.path), self.transaction(durable=False) as db:
            db.execute("replace into notes values (?, ?)", (name, value))

    def set_fault(self, address: str, instance: str, fault: Fault | None) -> None:
        """None says that it is over."""
        with explaining_full_disk(self.path), self.transaction(durable=False) as db:
            _set_fault(db, address, instance, fault, time.time())

    def clear_faults(self, address: str) -> None:
        """Those of a source. What still stands is noted again."""
        with self.transaction(durable=False) as db:
            db.execute("delete from faults where address = ? and instance != ?", (address, PUBLISH))


def forget_statistics(home: Path) -> None:
    """For a warehouse that has lost rows: Home Assistant's whole history is asked for again."""
    if (home / FILE).exists():
        with Inbox.opened(home) as inbox, inbox.transaction() as db:
            db.execute("delete from statistics")


class InboxWriter:
    def __init__(self, db: sqlite3.Connection, grid: Grid, now: float) -> None:
        self.db, self.now = db, now
        self.slots, self.steps = Slots.of(grid), Slots(grid.seconds, grid.origin)

    def heard(self, key: ChannelKey) -> Heard | None:
        row = self.db.execute(f"select * from channels where {_KEY}", key).fetchone()
        return Heard.of(row) if row else None

    def channel_count(self) -> int:
        return self.db.execute("select count(*) from channels").fetchone()[0]

    def add_samples(
        self, key: ChannelKey, samples: Sequence[tuple[int, float]], *, unheard_until: float = 0
    ) -> Heard:
        """Pairs of a time and a value, which are thinned. Nobody listened just before `unheard_until`."""
        heard, readings = self.heard(key), list[Reading]()
        if not heard:
            track, readings = Track.begin(*samples[0])
            heard = Heard(key, self.now, self.now, 0, self.now, track)
        for at, value in samples:
            readings += heard.track.add(
                at, value, self.slots, was_unheard=heard.track.at < unheard_until <= at
            )
        self.add_readings(key, readings)
        self._hear(heard)
        return heard

    def add_as_given(self, key: ChannelKey, readings: Sequence[Reading], newest: tuple[int, float]) -> None:
        """Readings that need no thinning. `newest` is the time and the value to show for the channel."""
        track = Track.begin(*newest)[0]
        heard = self.heard(key) or Heard(key, self.now, self.now, 0, self.now, track)
        if track.at >= heard.track.at:
            readings, heard.track = [*heard.track.close(), *readings], track
        self.add_readings(key, readings)
        self._hear(heard)

    def add_readings(self, key: ChannelKey, readings: Sequence[Reading]) -> None:
        """A part of one of the site's intervals changes no figure, so such parts start one run a slot."""
        if not readings:
            return
        rows = (key + reading for reading in readings)
        self.db.executemany("insert into readings values (null, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        is_part = all(
            each.form == "held" and self.steps.floor(each.ends_at) <= each.starts_at for each in readings
        )
        self.db.execute(
            """insert into notes values (?, ?) on conflict do update
            set value = max(excluded.value, value + 0.001) where value <= excluded.value - ? or ?""",
            (NEWS, self.now, 0.9 * THINNED_TO, not is_part),
        )

    def set_fault(self, address: str, instance: str, fault: Fault | None) -> None:
        _set_fault(self.db, address, instance, fault, self.now)

    def save(self, heard: Heard) -> None:
        times = heard.first_heard_at, heard.heard_at, heard.longest_silence, heard.silence_at
        row = (*heard.key, *times, *astuple(heard.track), heard.stamp, heard.shift)
        self.db.execute(f"replace into channels values ({', '.join('?' * len(row))})", row)

    def _hear(self, heard: Heard) -> None:
        silence = self.now - heard.heard_at
        if silence >= heard.longest_silence or self.now - heard.silence_at > SILENCE_KEPT:
            heard.longest_silence, heard.silence_at = silence, self.now
        heard.heard_at = self.now
        self.save(heard)


def _set_fault(db: sqlite3.Connection, address: str, instance: str, fault: Fault | None, now: float) -> None:
    if fault is None:
        db.execute("delete from faults where address = ? and instance = ?", (address, instance))
        return
    db.execute(
        """insert into faults values (?, ?, ?, ?, ?, ?, ?, ?) on conflict do update set
        (severity, cause, effect, remedy, seen_at)
            = (excluded.severity, excluded.cause, excluded.effect, excluded.remedy, excluded.seen_at)""",
        (address, instance, fault.severity, fault.cause, fault.effect, fault.remedy, now, now),
    )
