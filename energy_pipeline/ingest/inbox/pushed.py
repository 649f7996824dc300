"""Adds a channel's pushed rows to the inbox. They may come twice, late, or as corrections."""

from collections import defaultdict
from collections.abc import Sequence

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.inbox.store import ChannelKey, Heard, InboxWriter
from energy_pipeline.ingest.inbox.thinning import LONGEST_RHYTHM, SLOW, Reading, Slots, thinned
from energy_pipeline.site.live_values import PushedValue

Rows = Sequence[tuple[int, float]]  # times and values, in order of time
# Samples up to the first age are thinned again together with their neighbours, which are kept to the second.
OPEN_SECONDS, KEPT_SECONDS = 2 * HOUR_SECONDS, 3 * HOUR_SECONDS
PRUNE = """
    delete from samples where channel = ?1
        and at < (select max(at) from samples where channel = ?1 and at < ?2)
"""


def add_pushed(writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows) -> None:
    heard = writer.heard(key)
    if _are_samples(writer, key, value, rows):
        _add_samples(writer, key, value, rows, heard)
        return
    kept = _first_in_each_slot(rows, heard, writer.slots) if value.is_counter else rows
    # Each keeps the site's step as it is now, so that an edit of that leaves its energy alone.
    readings = [Reading(at, at + writer.steps.seconds, each, each, "given") for at, each in kept]
    writer.add_as_given(key, readings, rows[-1])


def _are_samples(writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows) -> bool:
    """Once a value without a step has come off the site's, each holds until the next."""
    if value.is_energy:
        return False
    if value.marks in ("instant", "change"):
        return True
    if value.step or value.marks == "end":
        return False
    has_samples = writer.db.execute("select 1 from samples where channel = ?", [key.channel]).fetchone()
    return bool(has_samples) or any(writer.steps.floor(at) != at for at, _ in rows)


def _first_in_each_slot(rows: Rows, heard: Heard | None, slots: Slots) -> Rows:
    """A counter's other readings add nothing to its energy."""
    by_slot = defaultdict(list)
    for row in rows:
        by_slot[slots.floor(row[0])].append(row)
    begun = slots.floor(heard.track.at) if heard and heard.track.at < rows[0][0] else None
    return [own[0] for slot, own in by_slot.items() if slot != begun]


def _add_samples(
    writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows, heard: Heard | None
) -> None:
    newest = heard.track.at if heard else 0
    old = [row for row in rows if row[0] < newest - OPEN_SECONDS]
    late, new = (
        [row for row in rows[len(old) :] if row[0] <= newest],
        [row for row in rows if row[0] > newest],
    )
    if heard:
        writer.db.execute(
            "insert or ignore into samples values (?, ?, ?)", (key.channel, newest, heard.track.value)
        )
        if old:
            writer.add_readings(key, _thinned_alone(rows[: len(old) + 1], heard, value, writer.slots))
        if late:
            _thin_again(writer, heard, late)
    newest = writer.add_samples(key, new).track.at
    recent = ((key.channel, *row) for row in new[-KEPT_SECONDS:])  # they are at least a second apart
    writer.db.executemany("replace into samples values (?, ?, ?)", recent)
    writer.db.execute(PRUNE, (key.channel, newest - KEPT_SECONDS))


def _thin_again(writer: InboxWriter, heard: Heard, late: Rows) -> None:
    channel = heard.key.channel
    kept = dict(writer.db.execute("select at, value from samples where channel = ?", [channel]))
    if changed := [at for at, value in late if kept.get(at) != value]:
        writer.db.executemany("replace into samples values (?, ?, ?)", ((channel, *row) for row in late))
        heard.track, readings = thinned(sorted((kept | dict(late)).items()), writer.slots)
        since = max((at for at in kept if at < changed[0]), default=changed[0] - 1)
        writer.add_readings(heard.key, [each for each in readings if each.ends_at > since])
        writer.save(heard)


def _thinned_alone(rows: Rows, heard: Heard, value: PushedValue, slots: Slots) -> list[Reading]:
    """Only what they cover in full, so that sending some of them again changes nothing."""
    track, readings = thinned(rows, slots)
    rhythm = track.gap or heard.track.gap
    is_slow = SLOW * slots.seconds < rhythm <= LONGEST_RHYTHM and value.marks != "change"
    if is_slow and track.at < heard.track.at - OPEN_SECONDS:
        readings += track.add(track.at + rhythm, track.value, slots) + track.close()
    return [
        each
        for each in readings
        if (each.form == "held" or (value.marks == "change" and len(rows) > 2))
        and (is_slow or each.starts_at != rows[0][0] or slots.floor(each.starts_at) == each.starts_at)
    ]
