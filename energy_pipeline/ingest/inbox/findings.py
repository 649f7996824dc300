"""Findings about live sources and outputs: what their parts have noted, and who has fallen silent."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS
from energy_pipeline.ingest.inbox.routing import Router
from energy_pipeline.ingest.inbox.store import PUBLISH, Heard, Inbox
from energy_pipeline.site.live import HomeAssistantSource, LiveSource, MqttSource, PushSource
from energy_pipeline.site.live_values import LiveValue
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.findings import Finding, Severity, listed, local_time

SOURCE_SILENCE, METER_SILENCE = 15 * MINUTE_SECONDS, HOUR_SECONDS  # the least that is reported
LISTENER_SILENCE = 5 * MINUTE_SECONDS
CONNECTION = "connection"  # how the instance of a fault with a whole source begins
EFFECT = "Forecasts and bills know nothing of the time since."


def listening_note(address: str) -> str:
    """When a listener last ran for this broker, connected or not."""
    return f"listening {address}"


def value_fault(value: LiveValue) -> str:
    """The instance of a fault with that value's messages."""
    return f"value {value.selector}"


def live_findings(site: Site, inbox: Inbox, now: float) -> list[Finding]:
    router, findings = Router.of(site.live_sources), list(_faults(site, inbox, now))
    heard: dict[int, list[tuple[LiveValue, str, Heard]]] = {}
    for channel in inbox.channels():
        if (route := router.route(channel.key)) and route.source.address == channel.key.address:
            heard.setdefault(id(route.source), []).append((route.value, route.series, channel))
    faulty = {(finding.subject, finding.instance) for finding in findings}
    for source in site.live_sources:
        if (
            isinstance(source, MqttSource)
            and now - inbox.note(listening_note(source.address)) > LISTENER_SILENCE
        ):
            findings = [each for each in findings if each.subject != source.address]
            findings.append(_no_listener(source))
        elif not any(address == source.address and key.startswith(CONNECTION) for address, key in faulty):
            own = heard.get(id(source), [])
            explained = {id(value) for value, *_ in own} | {
                id(value) for value in source.values if (source.address, value_fault(value)) in faulty
            }
            findings += _never_heard(source, [v for v in source.values if id(v) not in explained], inbox, now)
            findings += _silent(site, source, own, now)
    return findings


def _faults(site: Site, inbox: Inbox, now: float) -> Iterator[Finding]:
    """Those of what site.yaml still has. One that has not been seen again for a day is over."""
    sources = {source.address for source in site.live_sources}
    values = {(s.address, value_fault(value)) for s in site.live_sources for value in s.values}
    query = "select * from faults where seen_at > ? order by address, instance"
    for address, instance, severity, cause, effect, remedy, since, _ in inbox.rows(query, now - DAY_SECONDS):
        if instance == PUBLISH:
            kind = "output_failed" if site.publish and site.publish.mqtt.url == address else None
        else:
            is_listed = (address, instance) in values if instance.startswith("value ") else address in sources
            kind = "source_failed" if is_listed else None
        if kind:
            yield Finding(kind, address, cause, effect, remedy, severity, _time(since), instance)


def _no_listener(source: LiveSource) -> Finding:
    return Finding(
        "source_failed",
        source.address,
        "Nothing is listening to this broker.",
        "Its meters' messages are missed.",
        "Start  energy-pipeline serve SITE  since  run  and  ui  do not listen.",
        instance="listener",
    )


def _never_heard(source: LiveSource, values: Sequence[LiveValue], inbox: Inbox, now: float) -> list[Finding]:
    """A notice while the first message may still be on its way."""
    if not values or isinstance(source, HomeAssistantSource):
        return []
    selectors = [value.selector for value in values]
    if not (since := inbox.note(name := f"awaited {source.address} {selectors[-1]}")):
        inbox.set_note(name, since := now)
    is_late = now - since > (DAY_SECONDS if isinstance(source, PushSource) else SOURCE_SILENCE)
    remedy = "Check the sender, and try  energy-pipeline sources SITE" * is_late
    cause = f"Nothing has come yet for {listed(selectors)}."
    severity: Severity = "warning" if is_late else "notice"
    return [
        Finding("source_silent", source.address, cause, "", remedy, severity, _time(since), selectors[-1])
    ]


def _silent(
    site: Site, source: LiveSource, channels: Sequence[tuple[LiveValue, str, Heard]], now: float
) -> Iterator[Finding]:
    """Up to a day. From then on it is the freshness check's, which knows of memberships and maintenance."""

    def is_overdue(heard: Heard, least: float) -> bool:
        has_rhythm = (
            not isinstance(source, PushSource) or heard.heard_at - heard.first_heard_at > HOUR_SECONDS
        )
        return has_rhythm and max(least, 2 * heard.longest_silence) < now - heard.heard_at

    # An inverter sleeps at night, and a meter that sends on change says nothing while it is idle.
    steady = [
        (name, heard)
        for value, name, heard in channels
        if value.marks != "change" and getattr(site.settings_of(name), "kind", "") != "solar"
        if now - heard.heard_at < DAY_SECONDS + HOUR_SECONDS
    ]
    last = max((heard.heard_at for *_, heard in channels), default=now)
    if steady and now - last > SOURCE_SILENCE and all(is_overdue(h, SOURCE_SILENCE) for _, h in steady):
        silent = {source.address: last}
    else:
        silent = {name: heard.heard_at for name, heard in steady if is_overdue(heard, METER_SILENCE)}
    for subject, since in silent.items():
        cause = f"It has sent nothing since {local_time(_time(since), site.timezone)}."
        remedy = "Check the sender, and try  energy-pipeline sources SITE"
        yield Finding("source_silent", subject, cause, EFFECT, remedy, since=_time(since))


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)
