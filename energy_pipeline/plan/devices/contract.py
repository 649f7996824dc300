"""What the planner, the replay and the setpoints ask of every device. Power drawn is positive, in kW."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar, Generic, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from energy_pipeline.plan.devices.past import Observation, Past
from energy_pipeline.plan.devices.windows import Window
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part
from energy_pipeline.site.devices import DeviceSettings

Settings = TypeVar("Settings", bound=DeviceSettings)
Interval = tuple[float, float, float]  # its start, its end, and the temperature outside
TIE_BREAK = 1e-5  # the cost of a kWh that decides between plans which are otherwise as good


class State(NamedTuple):
    level: float  # kWh stored, kWh taken towards the present need, or °C
    need: Window | None = None  # the present or the next one
    is_away: bool = False
    started_at: float = -math.inf  # of its last run


class Step(NamedTuple):
    """What a device did in one interval."""

    power: float
    level: float  # as it ends, and before a need that ends with it gives way to the next
    state: State
    unmet: float = 0.0  # kWh missing at a deadline, or kelvin hours below comfort


class Rates(NamedTuple):
    """What things add to the objective, in which no kWh of the site's load adds more than 1."""

    money: float  # one unit of the currency
    shortfall: float  # a kWh that a need goes without
    left_over: float  # a kWh that can be drawn on after the horizon, in money


@dataclass(frozen=True)
class Device(ABC, Generic[Settings]):
    requests: ClassVar[str]  # what `told` takes, for a message
    unit: ClassVar[str] = "kWh"  # of its level
    # For all but a battery: a setpoint's mode when it draws power and when not, and its advice.
    modes: ClassVar[tuple[str, str]]
    advice: ClassVar[str]

    name: str
    settings: Settings
    zone: str
    country: str | None

    @property
    @abstractmethod
    def most_drawn_kw(self) -> float: ...

    @abstractmethod
    def state(self, past: Past, moment: float) -> State:
        """Its state at a moment that may still be to come, from what is known of its past."""

    @abstractmethod
    def empty_state(self, moment: float) -> State:
        """With no energy in store."""

    @abstractmethod
    def told(self, text: str, now: float) -> list[Observation]:
        """What a request such as 55% says. Raises ValueError, with or without a reason."""

    @abstractmethod
    def formulate(self, model: Part, horizon: Horizon, state: State, rates: Rates) -> Linear:
        """Adds its variables, constraints and costs, and returns its power in each interval."""

    @abstractmethod
    def step(self, state: State, power: float, interval: Interval) -> Step:
        """What it does when it is asked for that mean power."""

    @abstractmethod
    def own_power(self, state: State, interval: Interval) -> float:
        """What it asks for without a plan."""

    @abstractmethod
    def differs(self, state: State, expected: State) -> bool:
        """Whether it is so far from what the plan expected that the plan should be made again."""

    @property
    def is_switched(self) -> bool:
        """Whether its plan has choices between on and off."""
        return False

    def expected(self, past: Past, moment: float) -> State:
        """The state that the plan which runs at that moment expected."""
        state, segment = self.state(past.as_planned(moment), moment), past.segment_at(moment)
        # A file that came late counts as known from its readings' time on, but the plan did not have it.
        return state._replace(level=segment.level_at(moment)) if segment and moment < segment.end else state

    def obeyed_power(self, state: State, planned: Step, interval: Interval) -> float:
        """What it asks for under the setpoint of that step of a plan."""
        return planned.power

    def rate_kw(self, before: State, planned: Step, interval: Interval) -> float:
        """Its power while it draws any, which may be for a part of the interval."""
        return planned.power

    def held_kwh(self, state: State) -> float:
        """The electricity that this state saves later."""
        return state.level

    def shortfalls(self, horizon: Horizon, state: State, steps: list[Step]) -> list[str]:
        """A sentence for each need that these steps leave unmet."""
        return []

    def local(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, ZoneInfo(self.zone)):%H:%M on %A}"


def earlier_first(horizon: Horizon) -> np.ndarray:
    """A cost for each interval's kW by which, all else being equal, a need is met early."""
    return TIE_BREAK * horizon.hours * (horizon.edges[:-1] - horizon.edges[0]) / 10_000


def number_in(text: str, *units: str) -> float:
    """Of a text like 55% or 20,5 degC. Raises ValueError unless it has one of those units."""
    found = re.fullmatch(r"(-?\d{1,9}(?:[.,]\d+)?) ?(\D*)", text)
    if not found or found[2] not in units:
        raise ValueError
    return float(found[1].replace(",", "."))
