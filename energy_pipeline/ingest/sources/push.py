"""Readings that are sent to the API. A batch goes to the inbox whole, or not at all."""

import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from energy_pipeline import limits
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.inbox.newest import Newest, label, newest_values
from energy_pipeline.ingest.inbox.pushed import add_pushed
from energy_pipeline.ingest.inbox.routing import Router
from energy_pipeline.ingest.inbox.store import ChannelKey, Inbox
from energy_pipeline.ingest.inbox.thinning import Slots
from energy_pipeline.ingest.parsing.steps import LONG_RUN
from energy_pipeline.ingest.sources.connector import Connector
from energy_pipeline.ingest.sources.device_stamps import stamp_fault, stamp_of
from energy_pipeline.project import Project
from energy_pipeline.site.live import PushSource
from energy_pipeline.site.live_values import PushedValue
from energy_pipeline.site.settings import Site

MAX_ROWS = 10_000
LARGEST = 1e15
KEYS = ("series", "time", "value", "quantity")


class NotAllowedError(InputError):
    """The token may not write a series of the batch."""


@dataclass
class PushedChannel:
    value: PushedValue
    rows: dict[int, tuple[int, float]]  # by time: the row's number, and its value


Batch = dict[ChannelKey, PushedChannel]


def read_batch(site: Site, body: bytes, now: float, may_write: Callable[[str], bool]) -> Batch:
    """Raises InputError that names the first bad row. Rows are counted from 1."""
    try:
        rows = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The body is not JSON: {error}.") from None
    if not isinstance(rows, list):
        raise InputError('Send a list of rows, like [{"series": …, "time": …, "value": …}].')
    if len(rows) > MAX_ROWS:
        raise InputError(f"A batch may have {MAX_ROWS:,} rows, and this one has {len(rows):,}.")
    reader = _RowReader(site, now, may_write)
    for number, row in enumerate(rows, 1):
        try:
            reader.add(number, row)
        except InputError as error:
            raise type(error)(f"Row {number}: {error}") from None
    for key, channel in reader.batch.items():
        _check_spacing(site, key, channel)
    return reader.batch


class _RowReader:
    def __init__(self, site: Site, now: float, may_write: Callable[[str], bool]) -> None:
        self.site, self.now, self.may_write = site, now, may_write
        self.sources = [source for source in site.live_sources if isinstance(source, PushSource)]
        self.router, self.batch = Router.of(self.sources), Batch()
        self.zones: dict[ChannelKey, str | None] = {}

    def add(self, number: int, row: Any) -> None:
        if not isinstance(row, dict) or not row.keys() >= set(KEYS[:3]):
            raise InputError('a row needs "series", "time" and "value".')
        for unknown in sorted(row.keys() - set(KEYS)):
            hint = "The unit is in site.yaml." if unknown == "unit" else suggest(unknown, KEYS)
            raise InputError(f"{_shown(unknown)} is not a key of a row. {hint}")
        key, value = self._key(row["series"], row.get("quantity", "power")), row["value"]
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < LARGEST:
            raise InputError(f"the value {_shown(value)} is not a number that can be used.")
        at = self._time(row["time"], self.zones[key])
        earlier, same = self.batch[key].rows.setdefault(at, (number, float(value)))
        if same != value:
            raise InputError(f"row {earlier} has another value for the same series and time.")

    def _key(self, series: Any, quantity: Any) -> ChannelKey:
        if not all(isinstance(text, str) and " # " not in text for text in (series, quantity)):
            raise InputError(f"{_shown(series)} is not the name of a series.")
        key = ChannelKey("push", "push", series if quantity == "power" else f"{series} # {quantity}")
        if key not in self.batch:
            if not self.may_write(series):
                raise NotAllowedError(f"this token may not write {_shown(series)}.")
            if not (route := self.router.route(key)):
                what = _shown(series) + f" with the quantity {_shown(quantity)}" * (quantity != "power")
                raise InputError(f"no source with  push: true  in site.yaml lists {what}.")
            if refusal := self.site.refusal_of(series):
                raise InputError(refusal)
            assert isinstance(route.source, PushSource) and isinstance(route.value, PushedValue)
            self.batch[key], self.zones[key] = PushedChannel(route.value, {}), route.source.time.zone
        return key

    def _time(self, given: Any, zone: str | None) -> int:
        if (stamp := stamp_of(given, zone or "UTC")) is None:
            raise InputError(f"{_shown(given)} is not a time like 2026-03-10T10:00:00Z.")
        if stamp.is_local and not zone:
            raise InputError(
                f"{_shown(given)} has no offset. Add one, or set  time: {{zone: …}}  in site.yaml."
            )
        if stamp.seconds != stamp.or_seconds:
            raise InputError(f"the clocks changed at {_shown(given)}. Add its offset.")
        if fault := stamp_fault(stamp.seconds, self.now):
            raise InputError(f"{_shown(given)} {fault}. Check the sender's clock.")
        return round(stamp.seconds)


def _shown(given: Any) -> str:
    return json.dumps(given)[:80]


def _check_spacing(site: Site, key: ChannelKey, channel: PushedChannel) -> None:
    """Energy that is taken for another interval than its own would give a wrong power."""
    value, times = channel.value, sorted(channel.rows)
    if value.step or not value.is_energy or value.is_counter:
        return
    steps, remedy = Slots(site.grid.seconds, site.grid.origin), "Give their  step:  in site.yaml."
    for time in times:
        if steps.floor(time) != time:
            cause = (
                f"its time is not on the site's step, which the energy of {_shown(key.channel)} is taken for."
            )
            raise InputError(
                f"Row {channel.rows[time][0]}: {cause} If its intervals are others, {remedy.lower()}"
            )
    gaps = {later - earlier for earlier, later in itertools.pairwise(times)}
    if len(times) > LONG_RUN and len(gaps) == 1 and (gap := gaps.pop()) > steps.seconds:
        cause = (
            f"the rows of {_shown(key.channel)} are {gap // 60} minutes apart, which is not the site's step."
        )
        raise InputError(f"Row {channel.rows[times[1]][0]}: {cause} {remedy}")


def store_batch(inbox: Inbox, site: Site, batch: Batch, now: float) -> None:
    with inbox.writing(site.grid, now) as writer:
        for key, channel in batch.items():
            add_pushed(
                writer, key, channel.value, [(at, value) for at, (_, value) in sorted(channel.rows.items())]
            )
        limits.check_limit(limits.SERIES, writer.channel_count(), "live channels", "The batch")


@dataclass(frozen=True)
class PushConnector(Connector):
    project: Project
    source: PushSource

    @property
    def name(self) -> str:
        return self.source.address

    def newest(self) -> list[Newest]:
        """What was last sent, since there is nothing to connect to."""
        heard = [
            (r, each)
            for r, each in newest_values(self.project.site, self.project.home)
            if r.source is self.source
        ]
        known = {route.value.selector for route, _ in heard}
        unheard = (label(v.series, v.quantity) for v in self.source.values if v.selector not in known)
        return [
            *(each for _, each in heard),
            *(Newest(name, remark="nothing has been sent") for name in unheard),
        ]
