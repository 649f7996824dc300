"""Meters that have stopped, and sources that are late."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd

from energy_pipeline.quality.checks.cadence import cadences
from energy_pipeline.quality.checks.results import channel_name
from energy_pipeline.quality.checks.site_clock import judged_at
from energy_pipeline.quality.memberships import is_expected, memberships_of
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, listed, local_time

KIND = "freshness"
WHOLE_SOURCE = "source"  # the instance of a finding about all of a source's meters
DAY = timedelta(days=1)
LONGEST_GRACE = timedelta(days=7)
LEADERS = 3  # the series that stand for their source's cadence


@dataclass(frozen=True)
class Channel:
    series: str
    quantity: str
    sources: tuple[int, ...]
    known_at: datetime  # of its last reading
    ends_at: datetime
    intervals: int


@dataclass(frozen=True)
class Lag:
    """Channels that are overdue for one reason."""

    finding: Finding
    channels: list[Channel]
    behind: datetime | None  # how far their source has delivered; None if it is late itself


def find_lags(db: Connection, rules: SiteRules) -> tuple[list[Lag], int]:
    """What is overdue at the time at which the site is judged, and how many channels were looked at."""
    at, site = judged_at(db), rules.site
    by_source = defaultdict(list)
    for channel in _expected_channels(db, site, at):
        by_source[channel.sources].append(channel)
    lags = [lag for channels in by_source.values() for lag in _lags(db, rules, channels, at)]
    return lags, sum(map(len, by_source.values()))


def _expected_channels(db: Connection, site: Site, at: datetime) -> Iterator[Channel]:
    query = "select series, quantity, sources, last_known_at, intervals from core_coverage order by 1, 2"
    rows, memberships = db.execute(query).fetchall(), memberships_of(site)
    # A replay's files may reach beyond its moment, and are billed as far as they reach.
    day = max([at, *(row[3] for row in rows)]).astimezone(ZoneInfo(site.timezone)).date()
    for series, quantity, sources, known_at, intervals in rows:
        delays = {i: source.delay for i, source in enumerate(site.readings) if i in sources}
        is_listed = site.settings_of(series) or series in site.state_series
        # A source that was removed, and a meter that is not listed, have findings of their own.
        if delays and is_listed and is_expected(memberships, series, day):
            yield Channel(
                series, quantity, tuple(delays), known_at, known_at - min(delays.values()), intervals
            )


def _lags(db: Connection, rules: SiteRules, channels: list[Channel], at: datetime) -> Iterator[Lag]:
    newest = max(channels, key=lambda channel: channel.known_at)
    behind = [channel for channel in channels if channel.known_at + DAY < newest.known_at]
    if not behind and at <= newest.known_at + DAY:
        return
    current = [channel for channel in channels if channel.known_at + DAY >= newest.known_at]
    leaders = {channel.series for channel in sorted(current, key=lambda c: -c.intervals)[:LEADERS]}
    moment = max(at, newest.known_at)
    behind = [channel for channel in behind if not _is_explained(rules, channel, newest.ends_at)]
    # One that is further behind than the longest cadence has stopped, whatever its own was.
    asked = [channel for channel in behind if moment - channel.known_at < timedelta(days=100)]
    cadence = cadences(db, leaders | {channel.series for channel in asked}, newest.ends_at)
    usual = max(cadence[name] for name in leaders)
    is_late = at > newest.known_at + _allowed(usual)
    stopped = defaultdict(list)
    for channel in behind:
        own = cadence.get(channel.series, usual)
        if own <= 2 * max(usual, DAY) or moment > channel.known_at + _allowed(own):
            stopped[channel.series].append(channel)
    live = {channel.series for channel in current}
    for name, own_channels in stopped.items():
        for group in [[channel] for channel in own_channels] if name in live else [own_channels]:
            finding = _stopped(rules.site, group, whole=name not in live)
            yield Lag(finding, group, None if is_late else newest.ends_at)
    if is_late and (late := [channel for channel in current if not _is_explained(rules, channel, at)]):
        yield Lag(_late(rules.site, late, newest.ends_at, usual), late, None)


def _allowed(cadence: timedelta) -> timedelta:
    """How old the newest reading may be, beyond its source's delay."""
    return max(DAY, cadence + min(cadence / 2, LONGEST_GRACE))


def _is_explained(rules: SiteRules, channel: Channel, at: datetime) -> bool:
    """Whether the maintenance log or the corrections cover that time, or the day before it."""
    own, moment = rules.of(channel.series), pd.Timestamp(at).value // 1000
    day_before = pd.Timestamp(at - DAY).value // 1000
    default = own.settings.quantity if own.settings else "power"
    corrections = [each for each in own.corrections if (each.quantity or default) == channel.quantity]
    return any(period.start <= moment and day_before <= period.end for period in (*own.stops, *corrections))


def _stopped(site: Site, channels: list[Channel], *, whole: bool) -> Finding:
    last = max(channels, key=lambda channel: channel.ends_at)
    cause = (
        f"It has stopped: its last reading ends at {local_time(last.ends_at, site.timezone)}, "
        f"while others in {site.files_of(last.sources)} go on."
    )
    effect, retire = "Forecasts know nothing of it since.", "enter the time in the maintenance log."
    if whole and last.series in memberships_of(site):
        effect, retire = f"Its member is billed by estimate. {effect}", "end its membership in site.yaml."
    return Finding(
        KIND,
        last.series if whole else channel_name(last.series, last.quantity),
        cause,
        effect,
        f"Check the meter and its export. If it was taken out, {retire}",
        since=last.ends_at,
    )


def _late(site: Site, channels: list[Channel], ends_at: datetime, cadence: timedelta) -> Finding:
    names, files = sorted({channel.series for channel in channels}), site.files_of(channels[0].sources)
    days = round(cadence / DAY)
    due = "within a day" if days < 2 else "each month" if 28 <= days <= 31 else f"every {days} days"
    finding = Finding(
        KIND,
        names[0],
        f"The last reading in {files} ends at {local_time(ends_at, site.timezone)}, and more were due {due}.",
        "Forecasts and bills know nothing of the time since.",
        "Check the download or the logger. If it is always this late, give the source a delay in site.yaml.",
        since=ends_at,
    )
    if len(names) == 1:
        return finding
    effect = f"{finding.effect} That concerns {listed(names)}."
    return replace(finding, subject=files, instance=WHOLE_SOURCE, effect=effect)
