"""A site whose devices follow their setpoints, one interval after another, on the measured values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.plan.devices.battery import Battery
from energy_pipeline.plan.devices.contract import Device, Interval, State, Step
from energy_pipeline.plan.devices.heat import Heat
from energy_pipeline.plan.horizon import left_over_price
from energy_pipeline.plan.inputs import PlanInputs
from energy_pipeline.plan.problem import most_load_kw
from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.setpoints import curtailment_modes, setpoints_of
from energy_pipeline.site.settings import Site

COLUMNS = [
    *("shift_kw", "battery_kw", "devices_kw", "curtailed_kw", "grid_kw"),
    *("wear_cost", "unmet_kwh", "cold_kelvin_hours", "followed"),
]


class Orders(NamedTuple):
    """What a plan says for one interval. Each sequence is by device."""

    expected: Sequence[State]  # as the interval starts
    steps: Sequence[Step]
    bounds: Sequence[tuple[float, float]]
    curtailment: str
    is_open: bool  # past the first stage of a plan with scenarios


def orders_of(schedule: Schedule, *, exactly: bool = False) -> list[Orders]:
    """By interval. With `exactly`, no battery follows the load."""
    count, problem = len(schedule.planned), schedule.problem
    if exactly:
        bounds = [zip(power, power, strict=True) for power in schedule.powers.tolist()]
    else:
        bounds = [zip(s.min_kw.tolist(), s.max_kw.tolist(), strict=True) for s in setpoints_of(schedule)]
    states = [
        [first, *(step.state for step in steps)]
        for first, steps in zip(problem.states, schedule.steps, strict=True)
    ]
    by_interval = (
        list(zip(*each, strict=False)) or [()] * count for each in (states, schedule.steps, bounds)
    )
    is_open = np.arange(count) >= problem.first_stage
    return list(map(Orders, *by_interval, curtailment_modes(schedule).tolist(), is_open.tolist()))


@dataclass
class Simulation:
    """It starts with no energy in store."""

    devices: tuple[Device[Any], ...]
    actual: PlanInputs
    export_limit_kw: float
    states: list[State]
    rows: list[list[float]]
    peak_kw: float = 0.0

    @classmethod
    def of(cls, site: Site, devices: tuple[Device[Any], ...], actual: PlanInputs) -> Self:
        limit = site.tariff.export_limit_kw if site.tariff else None
        states = [device.empty_state(actual.edges[0]) for device in devices]
        return cls(devices, actual, math.inf if limit is None else limit, states, [])

    def act(self, orders: Orders | None, shift: float = 0.0, *, idle: bool = False) -> None:
        """Runs the next interval. Without orders each device is left to itself, or a battery is `idle`."""
        actual, i = self.actual, len(self.rows)
        interval: Interval = int(actual.edges[i]), int(actual.edges[i + 1]), float(actual.outside[i])
        generation, hours = float(actual.generation[i]), (interval[1] - interval[0]) / HOUR_SECONDS
        devices_kw = unmet = cold = 0.0
        batteries: dict[int, Battery] = {}
        for place, (device, state) in enumerate(zip(self.devices, self.states, strict=True)):
            if isinstance(device, Battery):
                batteries[place] = device
                continue
            asked = (
                device.obeyed_power(state, orders.steps[place], interval)
                if orders
                else device.own_power(state, interval)
            )
            step = device.step(state, asked, interval)
            self.states[place], devices_kw = step.state, devices_kw + step.power
            cold, unmet = (
                (cold + step.unmet, unmet) if isinstance(device, Heat) else (cold, unmet + step.unmet)
            )
        curtailable = min(max(float(actual.curtailable[i]), 0), max(generation, 0))
        curtailed = curtailable if orders and orders.curtailment == "off" else 0.0
        grid = float(actual.demand[i]) + shift + devices_kw - generation + curtailed
        battery_kw = wear = 0.0
        for place, power in ({} if idle else self._followed(batteries, orders, grid, hours)).items():
            self.states[place] = batteries[place].step(self.states[place], power, interval).state
            battery_kw += power
            wear += max(-power, 0) * hours * batteries[place].settings.wear_per_kwh
        grid += battery_kw
        more = min(max(-grid, 0), curtailable) if orders and orders.curtailment == "no_export" else 0.0
        more = min(max(more, -grid - self.export_limit_kw), max(generation, 0) - curtailed)
        self.peak_kw = max(self.peak_kw, grid + more)
        self.rows.append(
            [
                shift,
                battery_kw,
                devices_kw,
                curtailed + more,
                grid + more,
                wear,
                unmet,
                cold,
                orders is not None,
            ]
        )

    def differs_from(self, orders: Orders) -> bool:
        pairs = zip(self.devices, self.states, orders.expected, strict=True)
        return any(device.differs(state, expected) for device, state, expected in pairs)

    def left_over_value(self) -> float:
        """Of what is in store now."""
        actual = self.actual
        need_kw = actual.demand - actual.generation + most_load_kw(self.devices)
        price = left_over_price(actual.edges, actual.import_price, actual.export_price, need_kw)
        return sum(
            device.held_kwh(state) * max(price - getattr(device.settings, "wear_per_kwh", 0), 0)
            for device, state in zip(self.devices, self.states, strict=True)
        )

    def _followed(
        self, batteries: dict[int, Battery], orders: Orders | None, grid: float, hours: float
    ) -> dict[int, float]:
        """Each does the least that it must. Then they cover what is left: first as planned, then beyond."""
        powers, rounds = dict[int, float](), list[tuple[int, float, float]]()
        for place, battery in batteries.items():
            lowest, highest = battery.room_kw(self.states[place], hours)
            if orders:
                low, high = (min(max(bound, lowest), highest) for bound in orders.bounds[place])
                planned = min(max(orders.steps[place].power, low), high)
                least = min(max(0, low), high)
                rounds.insert(len(powers), (place, min(least, planned), max(least, planned)))
                lowest, highest = low, high
            powers[place] = min(max(0, lowest), highest)
            rounds.append((place, lowest, highest))
        grid += sum(powers.values())
        for place, lowest, highest in rounds:
            power = min(max(powers[place] - grid, lowest), highest)
            powers[place], grid = power, grid + power - powers[place]
        return powers
