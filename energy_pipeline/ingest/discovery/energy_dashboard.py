"""Drafts a site.yaml from Home Assistant's Energy dashboard."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from energy_pipeline.durations import DAY
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.draft import FORECASTS, SiteDetails, head_lines
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.device_stamps import EARLIEST
from energy_pipeline.ingest.sources.home_assistant.client import Client
from energy_pipeline.site.clock import Month
from energy_pipeline.site.holidays import check_country
from energy_pipeline.site.live import HomeAssistant

TOKEN_VARIABLE = "HA_TOKEN"
HOME = "home"


class Flow(NamedTuple):
    """One of the dashboard's meters, and its sign in the home's demand."""

    entity: str
    role: str
    sign: int


@dataclass(frozen=True)
class EnergyDashboard:
    url: str
    details: SiteDetails
    flows: list[Flow]
    left_out: list[str]
    first_month: Month

    @classmethod
    def read(cls, settings: HomeAssistant, given: SiteDetails) -> Self:
        """What `given` leaves empty is taken from Home Assistant's own settings."""
        try:
            with Client(settings) as client:
                config, listed = client.ask("get_config"), client.statistics()
                try:
                    preferences = client.ask("energy/get_prefs")
                except ServiceError:
                    preferences = {}
                flows = list(dict.fromkeys(_flows(preferences)))
                usable = [
                    flow for flow in flows if flow.entity in listed and listed[flow.entity].unit == "kWh"
                ]
                months = (
                    client.rows([f.entity for f in usable], "month", EARLIEST, time.time()) if usable else {}
                )
                details = _details(given, config)
                left_out = [
                    f"{flow.entity}: it has no statistics of energy" for flow in flows if flow not in usable
                ]
                devices = preferences.get("device_consumption") or ()
                left_out += [
                    f"{each['stat_consumption']}: it is a part of the home's demand" for each in devices
                ]
        except ServiceError as error:
            remedy = (
                f"Check the address, and put a long-lived token in the environment variable {TOKEN_VARIABLE}."
            )
            raise InputError(f"{settings.url}: {error}. {remedy}") from None
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"{settings.url}: its Energy dashboard's settings are not understood.") from None
        if not usable:
            raise InputError(
                f"{settings.url}: its Energy dashboard has no grid or solar meter. Set it up first."
            )
        first = min((rows[0].starts_at for rows in months.values() if rows), default=time.time())
        first_month = Month.of(pd.Timestamp(first, unit="s", tz="UTC") + DAY, details.timezone)
        return cls(settings.url, details, usable, left_out, first_month)

    @property
    def last_month(self) -> Month:
        """The last whole one, if there is any."""
        return max(Month.of(pd.Timestamp.now("UTC"), self.details.timezone) + -1, self.first_month)

    @property
    def plants(self) -> dict[str, str]:
        """Their entities, by series."""
        entities = [flow.entity for flow in self.flows if flow.role == "solar"]
        return {
            "solar" if len(entities) == 1 else re.sub(r"^sensor\.|\W", "_", e).strip("_"): e for e in entities
        }

    def text(self) -> str:
        has_grid = any(flow.role == "import" for flow in self.flows)
        lines = [
            *head_lines(self.details, "1h"),
            "",
            "# Its history is hourly. With step: 15min, new readings get finer.",
        ]
        lines += [
            "readings:",
            f"  - home_assistant: {{url: {json.dumps(self.url)}, token: ${TOKEN_VARIABLE}}}",
        ]
        lines += ["    values:"]
        if has_grid:
            lines += ["      # The home's demand is what comes in, less what goes out."]
            lines += [f"      - series: {HOME}"]
            for key, sign in (("entity", 1), ("less", -1)):
                if entities := [flow.entity for flow in self.flows if flow.sign == sign]:
                    lines += [f"        {key}: {json.dumps(entities)}"]
        lines += [
            f"      - {{entity: {json.dumps(e)}, series: {json.dumps(name)}}}"
            for name, e in self.plants.items()
        ]
        lines += [
            "",
            "series:",
            *[f"  {HOME}: {{kind: net}}  # meters that tick at other times may add up to under 0"] * has_grid,
        ]
        lines += [f"  {json.dumps(name)}: {{kind: solar}}  # add capacity_kw" for name in self.plants]
        lines += FORECASTS if self.details.forecasts else []
        if self.left_out:
            lines += ["", "# Left out:", *(f"#   {' '.join(why.split())}" for why in self.left_out)]
        return "\n".join(lines) + "\n"


def _flows(preferences: dict[str, Any]) -> Iterator[Flow]:
    """Earlier releases of Home Assistant keep a grid's meters in the lists flow_from and flow_to."""
    roles = {"grid": ("import", "export"), "solar": ("solar", ""), "battery": ("discharge", "charge")}
    for source in preferences.get("energy_sources") or ():
        if names := roles.get(source["type"]):
            for meter in (source, *(source.get("flow_from") or ()), *(source.get("flow_to") or ())):
                for key, role, sign in zip(
                    ("stat_energy_from", "stat_energy_to"), names, (1, -1), strict=True
                ):
                    if meter.get(key):
                        yield Flow(str(meter[key]), role, sign)


def _details(given: SiteDetails, config: dict[str, Any]) -> SiteDetails:
    details = replace(given, timezone=given.timezone or config["time_zone"])
    if given.latitude is None and (config.get("latitude") or config.get("longitude")):
        details = replace(details, latitude=config["latitude"], longitude=config["longitude"])
    with suppress(ValueError):
        details = replace(details, country=given.country or check_country(config.get("country") or ""))
    return replace(details, name=given.name or config.get("location_name") or HOME)
