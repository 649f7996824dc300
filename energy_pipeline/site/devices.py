"""The devices under `plan`: what each can do, and what it needs."""

import itertools
import math
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    Tag,
    model_validator,
)

from energy_pipeline.errors import suggest
from energy_pipeline.site.base import Duration, Settings, as_list
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.times_of_day import (
    DAY_MINUTES,
    EVERY_DAY,
    HOLIDAY,
    Days,
    Minute,
    MinuteRange,
    clock_text,
)
from energy_pipeline.stable_ids import stable_id

Share = Annotated[float, Field(ge=0, le=1)]
Kw = Annotated[float, Field(gt=0, le=1e7)]
Kwh = Annotated[float, Field(gt=0, le=1e9)]
Degrees = Annotated[float, Field(ge=-50, le=200)]


class DeviceSettings(Settings):
    quantity: ClassVar[str | None] = None  # that its state is read as

    series: str | None = None  # its own meter
    state: str | None = None  # the series that has its state, if that is not `series`

    @property
    def state_series(self) -> str | None:
        return (self.state or self.series) if self.quantity else None

    def validate_against_site(self, site: Any, key: str) -> None:
        if self.state and not self.quantity:
            raise ValueError(f"{key}: its meter tells whether it runs. Write  series:  in place of  state:")
        if not self.series:
            return
        if set(self.series) & set("*?["):
            raise ValueError(f'{key}: "{self.series}" is a pattern. Name the one meter of this device.')
        if (entry := site.settings_of(self.series)) is None:
            raise ValueError(
                f'{key}: its meter "{self.series}" is not under series. {suggest(self.series, site.series)}'
            )
        if entry.kind not in TOTALS["total_demand"]:
            raise ValueError(f'{key}: its meter "{self.series}" must be of the kind demand or net.')


@stable_id("Battery")
class Battery(DeviceSettings):
    quantity: ClassVar[str] = "charge"

    kind: Literal["battery"] = "battery"
    capacity_kwh: Kwh
    power_kw: Kw | None = None  # each way. All powers are on the grid side
    charge_kw: Kw | None = None
    discharge_kw: Kw | None = None
    round_trip: Annotated[float, Field(gt=0, le=1)] = 0.9
    floor: Share = 0.0
    ceiling: Share = 1.0
    wear_per_kwh: NonNegativeFloat = 0.0  # the cost of each kWh that it delivers

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.power_kw or (self.charge_kw and self.discharge_kw)):
            raise ValueError('"power_kw" is missing. Give it, or both charge_kw and discharge_kw.')
        if self.floor >= self.ceiling:
            raise ValueError("the floor must be below the ceiling. Both are shares, like 0.1 and 0.9.")
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        """Its series need not be a meter, since it may have the charge alone."""

    @property
    def most_in_kw(self) -> float:
        return self.charge_kw or self.power_kw or 0.0

    @property
    def most_out_kw(self) -> float:
        return self.discharge_kw or self.power_kw or 0.0

    @property
    def efficiency(self) -> float:
        """The one-way efficiency, the same for charging and discharging."""
        return math.sqrt(self.round_trip)

    @property
    def floor_kwh(self) -> float:
        return self.floor * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return self.ceiling * self.capacity_kwh


@stable_id("Need")
class Need(Settings):
    """Energy between two local times. `days` are those of the first; the second may be on the next day."""

    energy_kwh: Kwh
    opens: Minute = Field(alias="from")
    closes: Minute = Field(alias="by")
    days: Days = EVERY_DAY

    @property
    def minutes(self) -> int:
        return (self.closes - self.opens) % DAY_MINUTES or DAY_MINUTES

    def __str__(self) -> str:
        return f"from {clock_text(self.opens)} to {clock_text(self.closes)}"


def _check_holidays(site: Any, key: str, needs: tuple[Need, ...]) -> None:
    if site.country is None and any(HOLIDAY in need.days for need in needs):
        raise ValueError(f"{key} has holidays among its days. Give the site's country, like DK.")


@stable_id("Vehicle")
class Vehicle(DeviceSettings):
    quantity: ClassVar[str] = "plugged"

    kind: Literal["vehicle"]
    power_kw: Kw
    min_power_kw: NonNegativeFloat = 0.0  # below it, the charger is off
    needs: Annotated[tuple[Need, ...], BeforeValidator(as_list)] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_power_kw > self.power_kw:
            raise ValueError("min_power_kw is above power_kw.")
        for first, second in itertools.permutations(self.needs, 2):
            for day, other in itertools.product(first.days, second.days):
                days_later = 0 if day == other else None if HOLIDAY in (day, other) else (other - day) % 7
                if days_later is not None and (
                    0 <= days_later * DAY_MINUTES + second.opens - first.opens < first.minutes
                ):
                    raise ValueError(f"the needs {first} and {second} overlap. Make them one.")
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        super().validate_against_site(site, key)
        _check_holidays(site, key, self.needs)


@stable_id("Appliance")
class Appliance(DeviceSettings):
    kind: Literal["appliance"]
    power_kw: Kw
    runs: Annotated[Duration, Field(ge=timedelta(minutes=1))]
    between: MinuteRange = (0, DAY_MINUTES)
    days: Days = EVERY_DAY

    @property
    def needs(self) -> tuple[Need, ...]:
        energy, (opens, closes) = self.power_kw * (self.runs / timedelta(hours=1)), self.between
        return (Need.model_construct(energy_kwh=energy, opens=opens, closes=closes, days=self.days),)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.runs > timedelta(minutes=self.needs[0].minutes):
            raise ValueError(f"it runs for longer than the time {self.needs[0]}.")
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        super().validate_against_site(site, key)
        _check_holidays(site, key, self.needs)
        [need], step = self.needs, site.step // timedelta(minutes=1)
        if self.runs > timedelta(minutes=need.minutes - -need.opens % step):
            raise ValueError(
                f"{key} starts with one of the site's steps of {step} minutes, and then cannot finish by "
                f"{clock_text(need.closes)}. Give it more time."
            )


@stable_id("Heat")
class Heat(DeviceSettings):
    """A building or a tank, as one heat capacity that loses heat to its surroundings."""

    quantity: ClassVar[str] = "temperature"

    kind: Literal["heat"]
    power_kw: Kw  # electric
    cop: Annotated[float, Field(gt=0, le=20)] = 1.0
    loss_kw_per_k: Kw
    capacity_kwh_per_k: PositiveFloat
    comfort: tuple[Degrees, Degrees]
    ambient: Degrees | None = None  # by default, the temperature forecast
    use_kw: float = 0.0  # heat that is drawn off on average, such as hot water. Gains are negative

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.comfort[0] >= self.comfort[1]:
            raise ValueError("comfort is the lowest temperature and then the highest, like [19, 22].")
        if self.ambient is not None:
            warmest = self.ambient + (self.cop * self.power_kw - self.use_kw) / self.loss_kw_per_k
            if warmest < self.comfort[0]:
                raise ValueError(
                    f"at full power it reaches only {warmest:.1f} °C, which is below its comfort."
                )
        return self

    def target(self, power: float, level: float) -> float:
        """What its thermostat is set to, in an interval with that planned power and temperature."""
        lowest, highest = self.comfort
        return min(max(level, lowest), highest) if power else lowest

    def validate_against_site(self, site: Any, key: str) -> None:
        super().validate_against_site(site, key)
        quantities = {value.quantity for source in site.weather for value in source.values}
        if self.ambient is None and not (site.open_meteo or "temperature" in quantities):
            raise ValueError(
                f"{key} needs a temperature forecast. Add  open_meteo: true  or a weather file. "
                "For a tank indoors, give its  ambient:  temperature."
            )


KINDS = ("battery", "vehicle", "appliance", "heat")


def _kind_tag(given: Any) -> str | None:
    kind = given.get("kind") if isinstance(given, dict) else getattr(given, "kind", None)
    return f"[{kind}]" if kind in KINDS else None


AnyDevice = Annotated[
    Annotated[Battery, Tag("[battery]")]
    | Annotated[Vehicle, Tag("[vehicle]")]
    | Annotated[Appliance, Tag("[appliance]")]
    | Annotated[Heat, Tag("[heat]")],
    Discriminator(
        _kind_tag,
        custom_error_type="device_kind",
        custom_error_message=f"a device needs its kind: {', '.join(KINDS[:-1])} or {KINDS[-1]}.",
    ),
]
