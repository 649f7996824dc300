"""Adds a channel's pushed rows to the inbox. They may come twice, late, or as corrections."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.inbox.store import ChannelKey, Heard, InboxWriter
from energy_pipeline.ingest.inbox.thinning import LONGEST_RHYTHM, SLOW, Reading, Slots, thinned
from energy_pipeline.site.live_values import PushedValue

Rows = Sequence[tuple[int, float]]  # times and values, in order of time
# Samples up to the first age are thinned again together with their neighbours, which are kept to the second.
OPEN_SECONDS, KEPT_SECONDS = 2 * HOUR_SECONDS, 3 * HOUR_SECONDS
JITTER_SECONDS = 10
PRUNE = """
    delete from samples where channel = ?1
        and at < (select max(at) from samples where channel = ?1 and at < ?2)
"""


def add_pushed(writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows) -> None:
    if not value.is_energy and value.marks in ("instant", "change"):
        _add_samples(writer, key, value, rows)
    elif value.is_energy or value.step or value.marks == "end":
        _add_as_given(writer, key, value, rows)
    else:
        _add_starts(writer, key, value, rows)


def _add_as_given(writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows) -> None:
    kept = _first_in_each_slot(rows, writer.heard(key), writer.slots) if value.is_counter else rows
    # Each keeps the site's step as it is now, so that an edit of that leaves its energy alone.
    readings = [Reading(at, at + writer.steps.seconds, each, each, "given") for at, each in kept]
    writer.add_as_given(key, readings, rows[-1])


def _add_starts(writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows) -> None:
    """A row that is alone in its step of the site holds for all of it. The others hold until the next."""
    steps, heard, channel = writer.steps, writer.heard(key), [key.channel]
    rows, sampled_to = _without_jitter(rows, heard, steps), 0
    if heard and writer.db.execute("select 1 from samples where channel = ?", channel).fetchone():
        sampled_to = heard.track.at
        rows = [(sampled_to, heard.track.value)] * (sampled_to < rows[0][0]) + list(rows)
    gaps = [later[0] - row[0] for row, later in pairwise(rows)] or [0 if sampled_to else steps.seconds]
    is_alone = [
        sampled_to <= at == steps.floor(at) and gap >= steps.seconds
        for (at, _), gap in zip(rows, [*gaps, gaps[-1]], strict=False)
    ]
    for are_alone, run in groupby(range(len(rows)), is_alone.__getitem__):
        first, *_, last = 2 * list(run)
        if are_alone:
            _add_as_given(writer, key, value, rows[first : last + 1])
            writer.db.execute("delete from samples where channel = ?", channel)
        elif first == last and heard and not sampled_to and rows[first][0] < heard.track.at:
            at, each = rows[first]  # a late one, which holds for the rest of its step
            writer.add_readings(key, [Reading(at, steps.floor(at) + steps.seconds, each, each, "held")])
        else:
            _add_samples(writer, key, value, rows[first : last + 2])


def _without_jitter(rows: Rows, heard: Heard | None, steps: Slots) -> Rows:
    """A row that is a few seconds off the site's step, with no other near it, is meant to be on it."""
    times, found = [-math.inf, *(at for at, _ in rows), math.inf], []
    for before, (at, each), after in zip(times, rows, times[2:], strict=False):
        edge = steps.floor(at + JITTER_SECONDS)
        others = before, after, heard.track.at if heard and heard.track.at != edge else math.inf
        is_meant = at - edge <= JITTER_SECONDS and all(abs(t - at) > steps.seconds / 2 for t in others)
        found.append((edge if is_meant else at, each))
    return found


def _first_in_each_slot(rows: Rows, heard: Heard | None, slots: Slots) -> Rows:
    """A counter's other readings add nothing to its energy."""
    by_slot = defaultdict(list)
    for row in rows:
        by_slot[slots.floor(row[0])].append(row)
    begun = slots.floor(heard.track.at) if heard and heard.track.at < rows[0][0] else None
    return [own[0] for slot, own in by_slot.items() if slot != begun]


def _add_samples(writer: InboxWriter, key: ChannelKey, value: PushedValue, rows: Rows) -> None:
    heard = writer.heard(key)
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
