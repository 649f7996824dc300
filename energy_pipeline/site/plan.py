"""The `plan` section: what to aim for when shifting demand and running a battery."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from energy_pipeline.site.base import Cron, Settings
from energy_pipeline.site.clock import cron_times
from energy_pipeline.stable_ids import stable_id

Share = Annotated[float, Field(ge=0, le=1)]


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


@stable_id("Battery")
class Battery(Settings):
    capacity_kwh: PositiveFloat
    power_kw: PositiveFloat  # each way, on the grid side
    round_trip: Annotated[float, Field(gt=0, le=1)] = 0.9
    floor: Share = 0.0
    ceiling: Share = 1.0
    wear_per_kwh: NonNegativeFloat = 0.0  # the cost of each kWh that it delivers
    series: str | None = None  # the series whose quantity `charge` is the measured state of charge, in %

    @model_validator(mode="after")
    def _check_floor_below_ceiling(self) -> Self:
        if self.floor >= self.ceiling:
            raise ValueError("the floor must be below the ceiling. Both are shares, like 0.1 and 0.9.")
        return self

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


@stable_id("Plan")
class PlanSettings(Settings):
    forecast: str
    issue: Cron | None = None
    interval: Annotated[float, Field(gt=0, le=0.9999)] = 0.95
    flexibility: Literal["interval", "controllable"] | float = "interval"
    weights: Weights = Weights(cost=1, renewables=1, stability=1)
    battery: Battery | None = None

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
