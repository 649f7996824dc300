"""Each device's setpoint for now, from the file that the latest plan left."""

import json
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import BaseModel, Field

from energy_pipeline.site.plan import PLANTS
from energy_pipeline.site.settings import Site

FOLDER, SETPOINTS = "plan", "setpoints.json"
GRACE = timedelta(minutes=5)  # after its interval, in which a controller can fetch the next setpoint


class Setpoint(BaseModel):
    device: str = Field(description="Its name in site.yaml.")
    kind: str = Field(description="battery, vehicle, appliance, heat or plants.")
    mode: str = Field(
        "auto",
        description="For a battery: follow, hold, charge or discharge. For the others: charge, run, heat or "
        "hold, and for plants: free, no_export or off. It is auto without a plan: "
        "leave the device to itself.",
    )
    power_kw: float | None = Field(None, description="Drawn is positive. For plants, what is held back.")
    min_kw: float | None = Field(None, description="A battery follows the load between min_kw and max_kw.")
    max_kw: float | None = Field(None, description="The upper end of that range.")
    level: float | None = Field(None, description="The planned kWh or °C as the interval ends.")
    target_percent: float | None = Field(None, description="A battery's planned charge by then.")
    target_degc: float | None = Field(None, description="What to set a thermostat to.")
    issued_at: datetime | None = Field(None, description="When its plan was made.")
    starts_at: datetime | None = Field(None, description="Since when it holds.")
    ends_at: datetime | None = Field(None, description="Until when it holds.")
    expires_at: datetime | None = Field(None, description="Without a new one by then, go back to auto.")


def kinds_of(site: Site) -> dict[str, str]:
    """By the name of each setpoint that the site has."""
    if not site.plan:
        return {}
    plants = {PLANTS: "plants"} if any(entry.curtailable for entry in site.series.values()) else {}
    return {name: device.kind for name, device in site.plan.all_devices.items()} | plants


def current_setpoints(site: Site, home: Path, now: datetime) -> list[Setpoint]:
    found = {name: Setpoint(device=name, kind=kind) for name, kind in kinds_of(site).items()}
    with suppress(FileNotFoundError):
        for row in json.loads((home / FOLDER / SETPOINTS).read_bytes())["setpoints"]:
            start, end = (datetime.fromisoformat(row[edge]) for edge in ("starts_at", "ends_at"))
            if start <= now < end and (own := found.get(row["device"])) and own.kind == row["kind"]:
                found[own.device] = Setpoint(**row)
    return list(found.values())
