"""The MQTT messages that publish a site, and those by which Home Assistant discovers them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from energy_pipeline.findings.run_findings import next_run_due, run_findings
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.plan.current_setpoints import GRACE, Setpoint, current_setpoints
from energy_pipeline.site.broker import MqttOutput
from energy_pipeline.site.settings import Site
from energy_pipeline.web.portal.schedules import Schedule, Schedules
from energy_pipeline.web.snapshot import Snapshot
from energy_pipeline.web.verdict import Standing

# Home Assistant records attributes of up to 16,384 bytes.
MAX_INTERVALS, MAX_FINDING_CHARACTERS = 400, 300
AVAILABLE = "{{ 'online' if as_timestamp(value_json.valid_until, 0) > as_timestamp(now()) else 'offline' }}"


@dataclass(frozen=True)
class Entity:
    topic: str  # after the prefix
    name: str
    unit: str = "kW"
    options: dict[str, str] = field(default_factory=lambda: {"device_class": "power"})


ENTITIES = {
    "demand": Entity("forecast/demand", "Demand forecast"),
    "generation": Entity("forecast/generation", "Generation forecast"),
    "solar": Entity("forecast/solar", "Solar forecast"),
    "import_price": Entity("price/import", "Import price", "{currency}/kWh", {"icon": "mdi:cash-minus"}),
    "export_price": Entity("price/export", "Export price", "{currency}/kWh", {"icon": "mdi:cash-plus"}),
    "battery_kw": Entity("plan/battery", "Planned battery power"),
    "stored_kwh": Entity("plan/stored", "Planned battery charge", "kWh", {"device_class": "energy_storage"}),
    "grid_kw": Entity("plan/grid", "Planned grid power"),
    "shift_kw": Entity("plan/shift", "Planned shift of demand"),
    "findings": Entity("findings", "Findings", "", {"icon": "mdi:alert-circle-outline"}),
}


def status_topic(output: MqttOutput) -> str:
    return f"{output.prefix}/status"


def messages(site: Site, home: Path, snapshot: Snapshot | None, now: datetime) -> Iterator[tuple[str, str]]:
    """Topics and texts, all to be retained. An empty text takes back what the site no longer has."""
    assert site.publish
    output, until = site.publish.mqtt, (site.grid.floor(now) + site.step + GRACE).to_pydatetime()
    found = snapshot and snapshot.get(Schedules)
    states = {name: _state(each, now, until, site) for name, each in (found.by_name if found else {}).items()}
    states["findings"] = _findings(site, home, snapshot, now) | {"valid_until": until.isoformat()}
    for name, entity in ENTITIES.items():
        state = states.get(name, {"value": None, "valid_until": None}) if _has(site, name) else None
        if output.discovery:
            config = _config(site, output, name, entity) if state else None
            yield f"{output.discovery}/sensor/{_node(output)}/{name}/config", _text(config)
        yield f"{output.prefix}/{entity.topic}", _text(state and state | {"unit": _unit(site, entity)})
    for setpoint in current_setpoints(site, home, now):
        yield from _setpoint_messages(site, output, setpoint)
    yield status_topic(output), "online"


def _setpoint_messages(site: Site, output: MqttOutput, setpoint: Setpoint) -> Iterator[tuple[str, str]]:
    """A sensor whose state is the mode. It turns unavailable when the setpoint expires."""
    entity = Entity(f"setpoint/{setpoint.device}", f"{setpoint.device} setpoint", "", {"icon": "mdi:tune"})
    name, fields = f"setpoint_{_escaped(setpoint.device)}", setpoint.model_dump(mode="json")
    if output.discovery:
        yield (
            f"{output.discovery}/sensor/{_node(output)}/{name}/config",
            _text(_config(site, output, name, entity)),
        )
    yield (
        f"{output.prefix}/{entity.topic}",
        _text(fields | {"value": setpoint.mode, "valid_until": fields["expires_at"]}),
    )


def _has(site: Site, name: str) -> bool:
    kinds = {series.kind for series in site.series.values()} if site.forecasts else set()
    has_battery = bool(site.plan and site.plan.has_battery)
    wanted = {
        "demand": kinds & {"demand", "net"},
        "generation": kinds & {"solar", "wind", "generation"},
        "solar": "solar" in kinds,
        "import_price": site.has_grid_prices,
        "export_price": site.has_grid_prices,
        "battery_kw": has_battery,
        "stored_kwh": has_battery,
        "findings": True,
    }
    return bool(wanted.get(name, site.plan))


def _state(schedule: Schedule, now: datetime, until: datetime, site: Site) -> dict[str, Any]:
    """The value for now, and the values from now on."""
    place = (now - schedule.starts_at) // schedule.step
    first, is_stale = max(place, 0), now >= schedule.stale_at
    coming = slice(first, first + (0 if is_stale else MAX_INTERVALS))
    lists = {name: own[coming] for name in ("values", "lower", "upper") if (own := getattr(schedule, name))}
    return {
        "value": schedule.values[place] if place >= 0 and not is_stale else None,
        "valid_until": min(until, schedule.stale_at + GRACE * (not is_stale)).isoformat(),
        "starts_at": (schedule.starts_at + first * schedule.step)
        .astimezone(ZoneInfo(site.timezone))
        .isoformat(),
        "step_minutes": schedule.step // timedelta(minutes=1),
        **lists,
    }


def _findings(site: Site, home: Path, snapshot: Snapshot | None, now: datetime) -> dict[str, Any]:
    """With those about the runs themselves, which no run could publish."""
    runs = RunLog(home).read()
    standing, found = (snapshot.get(Standing), snapshot.get(Schedules)) if snapshot else (None, None)
    due = next_run_due(
        runs.live_at or (standing.live_at if standing else None), site.schedules, site.timezone
    )
    own = list(run_findings(home, runs, due, site.timezone, now))
    errors = sum(each.severity == "error" for each in own) + (standing.errors if standing else 0)
    warnings = sum(each.severity == "warning" for each in own) + (standing.warnings if standing else 0)
    texts = [*(finding.message for finding in own), *(found.attention if found else ())]
    return {
        "value": errors + warnings if standing or own else None,
        "errors": errors,
        "warnings": warnings,
        "findings": [text[:MAX_FINDING_CHARACTERS] for text in texts],
    }


def _config(site: Site, output: MqttOutput, name: str, entity: Entity) -> dict[str, Any]:
    topic, unit = f"{output.prefix}/{entity.topic}", _unit(site, entity)
    return {
        "name": entity.name,
        "unique_id": f"{_node(output)}_{name}",
        "device": {"identifiers": [_node(output)], "name": site.name, "model": "energy-pipeline"},
        "origin": {"name": "energy-pipeline"},
        "state_topic": topic,
        "value_template": "{{ value_json.value }}",
        "json_attributes_topic": topic,
        "availability_mode": "all",
        "availability": [{"topic": status_topic(output)}, {"topic": topic, "value_template": AVAILABLE}],
        "expire_after": int((site.step + GRACE).total_seconds()),
        **({"unit_of_measurement": unit} if unit else {}),
        **entity.options,
    }


def _unit(site: Site, entity: Entity) -> str:
    return entity.unit.format(currency=site.tariff.currency if site.tariff else "")


def _node(output: MqttOutput) -> str:
    return _escaped(output.prefix)


def _escaped(name: str) -> str:
    return re.sub(r"[^a-zA-Z0-9_-]", lambda odd: f"_{ord(odd[0]):x}", name)


def _text(content: dict[str, Any] | None) -> str:
    return json.dumps(content, separators=(",", ":"), ensure_ascii=False) if content else ""
