"""A solution to a Problem, and the indicators that score it.

The three indicators are those of Kolokas, Ioannidis and Tzovaras (2021), section 5.2. Here cost is computed
on the grid flow, and the other two on the load: demand plus the devices' power.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from energy_pipeline.plan.devices.battery import Battery
from energy_pipeline.plan.devices.contract import Step
from energy_pipeline.plan.problem import Problem

IDLE_SHARE = 1e-3  # of Problem.size_kw: power below this counts as zero


@dataclass(frozen=True)
class Schedule:
    """Arrays have a value for each interval of the span."""

    problem: Problem
    planned: np.ndarray  # the shifted demand
    steps: Sequence[list[Step]] = ()  # by device. They may go on past the span
    held_back: np.ndarray | float = 0.0  # of the generation, for its price
    # By battery: what a stored kWh is worth, in the objective's units for each hour.
    marginal_values: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        planned: np.ndarray,
        powers: Sequence[np.ndarray],
        held_back: np.ndarray | float,
        marginal_values: dict[str, np.ndarray],
    ) -> Self:
        """The devices are stepped through their powers, so that their levels follow from those exactly."""
        steps: list[list[Step]] = []
        for device, state, power in zip(problem.devices, problem.states, powers, strict=True):
            steps.append([])
            for asked, interval in zip(power.tolist(), problem.horizon.intervals, strict=True):
                steps[-1].append(device.step(state, asked, interval))
                state = steps[-1][-1].state
        return cls(problem, planned, steps, held_back, marginal_values)

    @classmethod
    def unplanned(cls, problem: Problem) -> Self:
        """The baseline: no shifting, idle batteries, and the other devices left to themselves."""
        return cls(problem, problem.demand[problem.span], problem.own_steps)

    @property
    def hours(self) -> np.ndarray:
        return self.problem.horizon.hours[self.problem.span]

    @property
    def idle_kw(self) -> float:
        return IDLE_SHARE * self.problem.size_kw

    @cached_property
    def shift(self) -> np.ndarray:
        return self.planned - self.problem.demand[self.problem.span]

    @cached_property
    def powers(self) -> np.ndarray:
        """A row for each device."""
        found = [[step.power for step in steps[self.problem.span]] for steps in self.steps]
        return np.reshape(found, (-1, len(self.planned)))

    @cached_property
    def levels(self) -> np.ndarray:
        found = [[step.level for step in steps[self.problem.span]] for steps in self.steps]
        return np.reshape(found, (-1, len(self.planned)))

    @cached_property
    def is_battery(self) -> np.ndarray:
        return np.array([isinstance(device, Battery) for device in self.problem.devices], bool)

    @cached_property
    def battery(self) -> np.ndarray:
        return self.powers[self.is_battery].sum(axis=0)

    @cached_property
    def stored(self) -> np.ndarray:
        """In kWh, at each interval's end."""
        return self.levels[self.is_battery].sum(axis=0)

    @property
    def start_kwh(self) -> float:
        return float(np.array([state.level for state in self.problem.states])[self.is_battery].sum())

    @cached_property
    def load(self) -> np.ndarray:
        return self.planned + self.powers.sum(axis=0)

    @cached_property
    def curtailed(self) -> np.ndarray:
        """What is held back for its price, or as far as the export limit requires."""
        generation = self.problem.generation[self.problem.span]
        excess = generation - self.load - self.problem.connection.export_limit_kw
        return np.clip(excess, self.held_back, np.maximum(generation, 0))

    @cached_property
    def grid(self) -> np.ndarray:
        """Import is positive."""
        return self.load - self.problem.generation[self.problem.span] + self.curtailed

    @cached_property
    def interval_costs(self) -> np.ndarray:
        """What each interval's energy and the batteries' wear cost."""
        connection, span = self.problem.connection, self.problem.span
        price = np.where(self.grid > 0, connection.import_price[span], connection.export_price[span])
        wear = np.array([battery.settings.wear_per_kwh for battery in self.problem.batteries])
        return (price * self.grid + wear @ np.maximum(-self.powers[self.is_battery], 0)) * self.hours

    @cached_property
    def cost(self) -> float:
        connection = self.problem.connection
        rise = max(self.grid.max() - connection.peak_kw, 0)
        return float(self.interval_costs.sum() + connection.peak_charge * rise)

    @cached_property
    def indicators(self) -> dict[str, float]:
        """Each indicator divided by its scale. Lower is better, and 1 is the historical level."""
        problem, scales, shares = self.problem, self.problem.scales, self.hours / self.hours.sum()
        # The study's variance around the usual demand, split into the variance around the span's mean and the
        # offset of that mean. The offset is taken from the forecast, or a battery would waste energy to raise
        # a low-demand day to the usual level.
        level = problem.mean_load
        variance = float(shares @ (self.load - level) ** 2) + (level - scales.demand_kw) ** 2
        return {
            "cost": self.cost / float(self.hours.sum()) / scales.cost,
            "renewables": float(shares @ (self.load - problem.generation[problem.span]) ** 2)
            / scales.renewables,
            "stability": variance / scales.stability,
        }

    @cached_property
    def objective(self) -> float:
        return sum(weight * self.indicators[name] for name, weight in self.problem.weights.items())


def reduction_rate(unplanned: float, planned: float) -> float:
    """An indicator's relative reduction (section 5.3). For a negative cost, earning more is a reduction."""
    return (unplanned - planned) / abs(unplanned) if abs(unplanned) > 1e-12 else math.nan
