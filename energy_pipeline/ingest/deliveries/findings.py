"""The findings about conflicts, stray stamps and sources, made anew from what the warehouse holds."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from energy_pipeline.ingest.deliveries.events import TELL_FOR, WARN_FOR, event_findings
from energy_pipeline.ingest.deliveries.tables import (
    COUNTERS,
    FUTURE,
    ISOLATED,
    OUT_OF_SEQUENCE,
    READINGS,
    STAGE,
)
from energy_pipeline.ingest.deliveries.wording import counted, days, named
from energy_pipeline.warehouse.database import Connection, records, scalar
from energy_pipeline.warehouse.findings import Finding, local_time, replace_findings

# A time that a file has changed twice is told once, against the value before the last change.
_CONFLICTS = """
    with latest as (
        from raw_conflicts
        qualify loser_version = max(loser_version) over (
            partition by raw_table, name, quantity, starts_at, winner_file, loser_file
        )
    ), arrivals as (
        select file_id, version, arrived_at from raw_versions
        union select file_id, delivery, arrived_at from raw_deliveries
    ), files as (
        select file_id, path, gone, last_stamp, live_settings is not null as is_live
        from raw_files left join (select source_id, live_settings from raw_sources) using (source_id)
    )
    select raw_table, w.path as winner, l.path as loser, winner_file = loser_file as own, loser_estimated,
        winner_version < loser_version as repeated,
        -- Days that rose or fell by far are told apart, so that they do not cancel out.
        case when raw_table = 'raw_counters' then 0 when winner_kwh > 5 * loser_kwh then 1
            when loser_kwh > 5 * winner_kwh then -1 else 0 end as leap,
        bool_and(won.arrived_at = lost.arrived_at and w.last_stamp = l.last_stamp) as by_name,
        bool_or(w.gone or l.gone) as gone, bool_or(l.gone) as loser_gone,
        bool_or(w.is_live or l.is_live) as is_live, list(distinct name order by name) as names,
        min(starts_at) as opens, max(ends_at) as closes, sum(row_count) as size,
        if(raw_table = 'raw_counters', arg_max(winner_kwh, starts_at), sum(winner_kwh)) as winner_kwh,
        if(raw_table = 'raw_counters', arg_max(loser_kwh, starts_at), sum(loser_kwh)) as loser_kwh,
        min(greatest(won.arrived_at, lost.arrived_at)) as since,
        max(greatest(won.arrived_at, lost.arrived_at)) as newest
    from latest
    join files as w on w.file_id = winner_file join files as l on l.file_id = loser_file
    left join arrivals as won on won.version = winner_version
    left join arrivals as lost on lost.version = loser_version
    where greatest(won.arrived_at, lost.arrived_at) > $since or not (w.gone or l.gone or own)
    group by raw_table, winner, loser, own, loser_estimated, repeated, leap order by all"""
_IS_CORRECTED = """
    select exists (
        from core_readings
        where corrected_value is not null and series in $names and starts_at >= $opens and starts_at < $closes
    )"""
_STRAYS = f"""
    select path, left_out, gone or line = 0 as gone, list(distinct name order by name) as names,
        count(*) as size, min(line) as first_line, max(line) as last_line,
        min(starts_at) as opens, max(starts_at) as closes, bool_and(value = 0) as zeros
    from (from {READINGS.rows} union all from {COUNTERS.rows})
    join (select file_id, path, gone from raw_files) using (file_id)
    where left_out between '{FUTURE}' and '{OUT_OF_SEQUENCE}'  -- a range skips all other rows unread
    group by all order by all"""
_SOURCES = """
    select patterns, s.section, place < 0 as removed, list(path order by path) as paths,
        max(last_stamp) as last
    from raw_sources as s join raw_files using (source_id) where row_count > 0
    group by source_id, patterns, s.section, place having bool_and(gone) order by all"""

_MEND = "Mend the stamps in the file, or the clock or time zone that wrote them."
_TRUST = "If they are right, add  trust_stamps: true  to the file's source in site.yaml."
_WHY_ASTRAY = {
    FUTURE: (
        "lay in the future on arrival",
        "They are kept, and do not count when their time comes.",
        f"{_MEND} If this machine's clock was wrong, save a copy of the file under another name.",
    ),
    OUT_OF_SEQUENCE: (
        "broke the order of the file, as a mistyped month or year does",
        "They are kept, but do not count.",
        f"{_MEND} {_TRUST}",
    ),
    ISOLATED: (
        "lay far from all other readings, as those of a clock that was reset do",
        "They are kept, and count once more readings adjoin them.",
        f"{_MEND} {_TRUST}",
    ),
}


def update_findings(db: Connection, zone: str, now: datetime) -> None:
    conflicts = [_conflict(db, row, zone, now) for row in records(db, _CONFLICTS, {"since": now - TELL_FOR})]
    strays = [_stray(row, zone) for row in records(db, _STRAYS)]
    replace_findings(db, STAGE, [*conflicts, *strays, *_sources(db, zone), *event_findings(db, now)])


def _conflict(db: Connection, row: dict[str, Any], zone: str, now: datetime) -> Finding:
    winner, loser, is_guess = row["winner"], row["loser"], False
    what = (
        f"{counted(row['size'], 'value')} of {named(row['names'])} {days(row['opens'], row['closes'], zone)}"
    )
    cause = (
        f"{winner} changed {what} that it had given before"
        if row["own"]
        else f"{winner} and {loser} differ in {what}"
    )
    if row["winner_kwh"] is not None:
        last = "the last counter reading is " * (row["raw_table"] == COUNTERS.table)
        sides = ("now", "before") if row["own"] else (f"in {winner}", f"in {loser}")
        cause += (
            f": {last}{row['winner_kwh']:,.2f} kWh {sides[0]}, and {row['loser_kwh']:,.2f} kWh {sides[1]}"
        )
    remedy = f"If {loser} is right, save a copy of it as {winner}."
    if row["is_live"]:
        remedy = f"If {loser} is right, put its values in a corrections file."
    if row["loser_estimated"]:
        effect, remedy = f"The measurements in {winner} win over the estimates.", ""
    elif row["own"]:
        effect, remedy = f"The later delivery of {winner} wins.", ""
    elif row["repeated"]:
        effect = f"{winner} wins, as {loser} only repeats values that were delivered before it."
        # It may be a stale copy, or a good download after a bad one.
        if is_guess := not row["loser_gone"] and now - row["newest"] < TELL_FOR:
            remedy += f" If not, move {loser} away." * (not row["is_live"])
    elif row["by_name"]:
        effect = f"They arrived together and end at the same time, so {winner} wins by its name alone."
        is_guess = not (row["gone"] or row["is_live"]) and now - row["newest"] < WARN_FOR
    else:
        effect = f"{winner} wins, as the later delivery."
    if scalar(db, _IS_CORRECTED, {key: row[key] for key in ("names", "opens", "closes")}):
        effect += " A line of a corrections file overrules these readings. If they are right, take it out."
    instance = " ".join(str(row[k]) for k in ("raw_table", "loser", "loser_estimated", "repeated", "leap"))
    return Finding(
        "unique_stamps",
        winner,
        f"{cause}.",
        effect,
        remedy,
        "warning" if is_guess else "notice",
        row["since"],
        instance,
    )


def _stray(row: dict[str, Any], zone: str) -> Finding:
    why, effect, remedy = _WHY_ASTRAY[row["left_out"]]
    first, last = row["first_line"], row["last_line"]
    lines = "" if not last else f", line {first}" if first == last else f", lines {first} to {last}"
    times = " to ".join(dict.fromkeys(local_time(row[edge], zone) for edge in ("opens", "closes")))
    what = f"{counted(row['size'], 'reading')} of {named(row['names'])}"
    cause = f"{row['path']}{lines}: {what}, stamped {times}, {why}."
    # Some exports fill the rest of their period with zeros.
    harmless = row["gone"] or (row["left_out"] == FUTURE and row["zeros"] and row["size"] > 1)
    return Finding(
        "stray_stamps",
        row["path"],
        cause,
        effect,
        "" if harmless else remedy,
        "notice" if harmless else "warning",
        instance=f"{row['left_out']} {row['gone']}",
    )


def _sources(db: Connection, zone: str) -> Iterator[Finding]:
    """Those that have stored rows, but no file."""
    for row in records(db, _SOURCES):
        subject = ", ".join(row["patterns"]) or row["paths"][0]
        until = f" up to {local_time(row['last'], zone)}" if row["last"] else ""
        effect = f"The rows that it had from {named(row['paths'])}{until} are kept, and count."
        if row["removed"]:
            cause = f"The source for {subject} is no longer under {row['section']} in site.yaml."
            remedy = (
                "To drop them, run  energy-pipeline forget  with --removed. "
                "To keep them, put the source back: its files need not be there."
            )
            yield Finding("source_removed", subject, cause, effect, remedy, instance=row["section"])
        else:
            cause = f'No file matches "{subject}" any more.'
            yield Finding("no_files", subject, cause, effect, severity="notice", instance=row["section"])
