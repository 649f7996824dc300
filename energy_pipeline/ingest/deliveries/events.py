"""What happened to a file's stored rows, kept for as long as the operator should hear of it."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import pyarrow as pa

from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import Finding, Severity

WARN_FOR, TELL_FOR = timedelta(days=7), timedelta(days=35)  # an event cannot be undone, so its finding fades
LISTED_SINGLY = 5  # files of each kind of event, as one edit may touch a thousand
EventKind = Literal[
    "rows_dropped", "values_blanked", "read_again", "not_read_again", "file_renamed", "file_excluded"
]


class Event(NamedTuple):
    file_id: int
    kind: EventKind
    path: str
    happened_at: datetime
    cause: str


class _Wording(NamedTuple):
    effect: str
    remedy: str
    warns: bool = False  # while it is new
    lasts: bool = False  # as a notice, until it is mended


_WORDING: dict[EventKind, _Wording] = {
    "rows_dropped": _Wording(
        "Its source has  mirror: true, so they are removed, and bills estimate that time.",
        "If that was not meant, put the rows back. Without  mirror, stored rows stay.",
        warns=True,
    ),
    "values_blanked": _Wording(
        "What was delivered is kept, so they still count.",
        "To be rid of one, exclude its time in the corrections file.",
    ),
    "read_again": _Wording(
        "The edit applies to all that the file has ever given.",
        "If only newer files are written the new way, give them a source of their own.",
    ),
    "not_read_again": _Wording(
        "Its rows count as they were read then: with the unit, scale, zone and names of that time.",
        "If they are wrong, drop them with  energy-pipeline forget, and supply the old downloads again.",
        warns=True,
        lasts=True,
    ),
    "file_excluded": _Wording(
        "What was delivered is kept, so its rows still count.",
        "To be rid of them, run  energy-pipeline forget  on it.",
        warns=True,
    ),
    "file_renamed": _Wording(
        "Series are named after their files, so the same readings now count under both names.",
        "If the meter was renamed, drop the old name's rows with  energy-pipeline forget.",
        warns=True,
        lasts=True,
    ),
}


def clear_events(db: Connection, file_ids: Sequence[int], *kinds: EventKind) -> None:
    if file_ids:
        query = "delete from raw_events where file_id in ?::bigint[] and kind in ?::varchar[]"
        db.execute(query, [file_ids, kinds])


def add_events(db: Connection, events: Iterable[Event]) -> None:
    insert(db, "raw_events", pa.Table.from_pylist([event._asdict() for event in events]))


def event_findings(db: Connection, now: datetime) -> list[Finding]:
    """Of each kind and file, the newest. Also deletes the events that are no longer told."""
    fading = [kind for kind, wording in _WORDING.items() if not wording.lasts]
    db.execute("delete from raw_events where kind in ? and happened_at < ?", [fading, now - TELL_FOR])
    query = f"""
        select *, row_number() over alike as position, count(*) over (partition by kind) as total
        from (select distinct on (kind, path) * from raw_events order by happened_at desc)
        window alike as (partition by kind order by happened_at desc, path)
        qualify position <= {LISTED_SINGLY}"""
    findings = []
    for *row, position, total in db.execute(query).fetchall():
        event = Event(*row)
        effect, remedy, warns, _ = _WORDING[event.kind]
        more = total - position if position == LISTED_SINGLY else 0
        cause = event.cause + f" The table raw_events lists {more:,} more files like it." * bool(more)
        severity: Severity = "warning" if warns and now - event.happened_at < WARN_FOR else "notice"
        findings.append(Finding(event.kind, event.path, cause, effect, remedy, severity, event.happened_at))
    return findings
