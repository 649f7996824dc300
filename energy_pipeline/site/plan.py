"""The `plan` section: what to aim for when shifting demand and running devices."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, field_validator, model_validator

from energy_pipeline.site.base import Cron, Settings
from energy_pipeline.site.clock import cron_times
from energy_pipeline.site.devices import AnyDevice, Battery, Heat
from energy_pipeline.stable_ids import stable_id

BATTERY = "battery"  # the name of plan.battery among the devices
PLANTS = "curtailment"  # that of the setpoint for the plants
MAX_SCENARIOS = 50


@stable_id("Weights")
class Weights(Settings):
    """How much each aim counts. Only their ratios matter."""

    cost: NonNegativeFloat = 0.0
    renewables: NonNegativeFloat = 0.0
    stability: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check_any_weight(self) -> Self:
        if not (self.cost or self.renewables or self.stability):
            raise ValueError("every weight is zero, so there is nothing to aim for. Give one, like cost: 1.")
        return self


@stable_id("Plan")
class PlanSettings(Settings):
    forecast: str
    issue: Cron | None = None
    interval: Annotated[float, Field(gt=0, le=0.9999)] = 0.95
    flexibility: Literal["interval", "controllable"] | float = "interval"
    weights: Weights = Weights(cost=1, renewables=1, stability=1)
    battery: Battery | None = None
    devices: dict[str, AnyDevice] = Field(default_factory=dict)
    scenarios: Annotated[int, Field(ge=0, le=MAX_SCENARIOS)] | None = None  # by default, where they pay
    confidence: Annotated[float, Field(ge=0.5, le=0.999)] = 0.95  # that an interval keeps a grid limit

    @field_validator("devices", mode="before")
    @classmethod
    def _check_names(cls, given: Any) -> Any:
        for name in given if isinstance(given, dict) else ():
            if not re.fullmatch(r"\w[\w -]{0,59}(?<! )", str(name)):
                raise ValueError(f'"{name}" cannot name a device. Use up to 60 letters, digits, _ and -.')
            if name == PLANTS:
                raise ValueError(f'"{name}" is the name of the plants\' setpoint. Choose another.')
        return {} if given is None else given

    @model_validator(mode="after")
    def _check_devices_together(self) -> Self:
        if self.battery and BATTERY in self.devices:
            raise ValueError(f'plan.battery is the device "{BATTERY}". Give the other one another name.')
        owners: dict[tuple[str, str | None], str] = {}
        for name, device in self.all_devices.items():
            for series, quantity in ((device.series, "power"), (device.state_series, device.quantity)):
                if series and (owner := owners.setdefault((series, quantity), name)) != name:
                    raise ValueError(
                        f'{owner} and {name} both have the series "{series}". Each needs its own.'
                    )
        return self

    @property
    def all_devices(self) -> dict[str, AnyDevice]:
        own: dict[str, AnyDevice] = {BATTERY: self.battery} if self.battery else {}
        return own | self.devices

    @property
    def needs_temperature(self) -> bool:
        return any(isinstance(device, Heat) and device.ambient is None for device in self.devices.values())

    @property
    def has_battery(self) -> bool:
        return any(isinstance(device, Battery) for device in self.all_devices.values())

    @field_validator("flexibility", mode="before")
    @classmethod
    def _check_flexibility(cls, given: Any) -> Any:
        if given in ("interval", "controllable") or (type(given) in (int, float) and 0 <= given <= 1):
            return given
        raise ValueError(f'"{given}" is not interval, controllable, or a share of demand from 0 to 1.')

    @property
    def levels(self) -> tuple[float, float]:
        """The lower and upper quantile levels between which demand may be shifted."""
        return round((1 - self.interval) / 2, 9), round((1 + self.interval) / 2, 9)

    def validate_against_site(self, site: Any, key: str) -> None:
        for name, device in self.devices.items():
            device.validate_against_site(site, f"{key}.devices.{name}")
        if site.tariff is None and not (self.weights.renewables or self.weights.stability):
            raise ValueError(f"cost is the {key}'s only aim, but there is no tariff. Add one.")
        if self.flexibility == "controllable" and not any(s.split_controllable for s in site.series.values()):
            raise ValueError(f"the {key} shifts controllable demand: give a series  split_controllable: true")
        if self.issue and not _share_a_time(self.issue, site.forecasts[self.forecast].issue):
            raise ValueError(
                f'the {key}\'s issue "{self.issue}" picks none of the issues of "{self.forecast}". '
                "Choose times at which that forecast is issued."
            )


def _share_a_time(one: str, other: str) -> bool:
    """Whether two cron lines share a time of day."""
    day = datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 2, tzinfo=UTC)
    first, second = (cron_times(" ".join([*line.split()[:2], "* * *"]), "UTC", *day) for line in (one, other))
    return bool(first.isin(second).any())
