"""One plan's optimisation problem. Arrays have a value for each interval of its horizon; power is in kW."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.plan.devices.battery import Battery
from energy_pipeline.plan.devices.contract import Device, State, Step
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.stable_ids import stable_id

INDICATORS = ("cost", "renewables", "stability")
APART = 0.25  # of the batteries' capacity


@stable_id("Scales")
@dataclass(frozen=True)
class Scales:
    """The indicators' usual sizes, by which each is divided so that weights can compare them."""

    cost: float = 1.0  # money per hour
    renewables: float = 1.0  # kW²
    stability: float = 1.0  # kW²
    demand_kw: float = 0.0  # the usual demand, around which stability is measured


@dataclass(frozen=True)
class GridConnection:
    """The terms of the grid connection. Prices are per kWh."""

    import_price: np.ndarray
    export_price: np.ndarray
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    peak_charge: float = 0.0  # the span's share of the charge, per kW added to the month's peak import
    peak_kw: float = 0.0  # the month's highest import before this plan
    import_margin_kw: np.ndarray | float = 0.0  # to keep below the limit, for the forecast's error
    export_margin_kw: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Problem:
    horizon: Horizon
    demand: np.ndarray
    lower: np.ndarray  # the bounds on the shifted demand
    upper: np.ndarray
    generation: np.ndarray
    connection: GridConnection
    weights: dict[str, float]  # by indicator
    scales: Scales = field(default_factory=Scales)
    devices: tuple[Device[Any], ...] = ()
    states: tuple[State, ...] = ()  # by device, as the horizon starts
    shifted_kw: float = 0.0  # what the shifts add up to: not 0 where an earlier plan's are taken over
    curtailable: np.ndarray | float = 0.0  # of the generation
    # Of demand less generation, with a column for each scenario.
    errors: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def span(self) -> slice:
        return slice(self.horizon.count)

    @cached_property
    def safe_import_kw(self) -> np.ndarray:
        """The import limit less its margin."""
        limit = np.full(len(self.horizon), self.connection.import_limit_kw)
        return np.maximum(limit - self.connection.import_margin_kw, 0)

    @property
    def batteries(self) -> list[Battery]:
        return [device for device in self.devices if isinstance(device, Battery)]

    @property
    def most_drawn_kw(self) -> float:
        return sum(device.most_drawn_kw for device in self.devices)

    @property
    def most_given_kw(self) -> float:
        return sum(battery.settings.most_out_kw for battery in self.batteries)

    @cached_property
    def first_stage(self) -> int:
        """The intervals until the scenarios are so far apart that the batteries should be planned again."""
        horizon, span, batteries = self.horizon, self.span, self.batteries
        if not self.errors.size:
            return horizon.count
        need = (self.demand - self.generation)[span, None] + self.errors[span]
        followed = need.clip(-sum(each.most_drawn_kw for each in batteries), self.most_given_kw)
        apart = np.ptp(np.cumsum(followed * horizon.hours[span, None], axis=0), axis=1)
        is_over = apart > APART * sum(each.settings.capacity_kwh for each in batteries)
        is_over &= horizon.edges[span] >= horizon.edges[0] + HOUR_SECONDS
        return int(is_over.argmax()) if is_over.any() else horizon.count

    @property
    def has_scenarios(self) -> bool:
        """Those that never part would change little."""
        return self.first_stage < self.horizon.count

    @cached_property
    def size_kw(self) -> float:
        """The largest power in the problem, against which tolerances are set."""
        largest = np.abs([self.lower, self.upper, self.generation]).max()
        return float(max(largest, self.most_given_kw, *(each.most_drawn_kw for each in self.devices))) or 1.0

    @cached_property
    def own_steps(self) -> list[list[Step]]:
        """By device, what it does in the span without a plan."""
        found: list[list[Step]] = []
        for device, state in zip(self.devices, self.states, strict=True):
            found.append(steps := [])
            for interval in self.horizon.intervals[self.span]:
                steps.append(device.step(state, device.own_power(state, interval), interval))
                state = steps[-1].state
        return found

    @cached_property
    def mean_load(self) -> float:
        """Over the span, without a plan."""
        own = [] if len(self.batteries) == len(self.devices) else self.own_steps
        load = self.demand[self.span] + sum(np.array([step.power for step in steps]) for steps in own)
        return float(np.average(load, weights=self.horizon.hours[self.span]))

    def scaled_weight(self, indicator: str) -> float:
        """What one unit of an unscaled indicator adds to the objective."""
        return self.weights.get(indicator, 0.0) / getattr(self.scales, indicator)

    @property
    def curvature(self) -> float:
        """The quadratic indicators sum to: curvature * load² - 2 * linear_term * load + a constant."""
        return self.scaled_weight("renewables") + self.scaled_weight("stability")

    @cached_property
    def linear_term(self) -> np.ndarray:
        stability = self.scaled_weight("stability")
        return self.scaled_weight("renewables") * self.generation + (stability and stability * self.mean_load)


def most_load_kw(devices: tuple[Device[Any], ...]) -> float:
    """Of those that are no batteries."""
    return sum(device.most_drawn_kw for device in devices if not isinstance(device, Battery))
