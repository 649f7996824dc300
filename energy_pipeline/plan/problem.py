"""One plan's optimisation problem, and the indicators that score a schedule for it.

The three indicators are those of Kolokas, Ioannidis and Tzovaras (2021), section 5.2. Here cost is computed
on the grid flow, and the other two on the load: demand plus battery power.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from energy_pipeline.site.plan import Battery
from energy_pipeline.stable_ids import stable_id

INDICATORS = ("cost", "renewables", "stability")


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
    """The terms of the grid connection over a plan's span. Prices are per kWh."""

    import_price: np.ndarray
    export_price: np.ndarray
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    peak_charge: float = 0.0  # this plan's share of the charge, per kW added to the month's peak import
    peak_kw: float = 0.0  # the month's highest import before this plan


@dataclass(frozen=True)
class Problem:
    """Each array holds one value in kW for each interval, and `lower <= demand <= upper`."""

    hours: float  # of one interval
    demand: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    generation: np.ndarray
    connection: GridConnection
    weights: dict[str, float]  # by indicator
    scales: Scales = field(default_factory=Scales)
    battery: Battery | None = None
    start_kwh: float = 0.0

    def scaled_weight(self, indicator: str) -> float:
        """What one unit of an unscaled indicator adds to the objective."""
        return self.weights.get(indicator, 0.0) / getattr(self.scales, indicator)

    @property
    def curvature(self) -> float:
        """The quadratic indicators sum to: curvature * load² - 2 * linear_term * load + a constant."""
        return self.scaled_weight("renewables") + self.scaled_weight("stability")

    @property
    def linear_term(self) -> np.ndarray:
        return (
            self.scaled_weight("renewables") * self.generation
            + self.scaled_weight("stability") * self.demand.mean()
        )

    @property
    def power_kw(self) -> float:
        return self.battery.power_kw if self.battery else 0.0

    @cached_property
    def size_kw(self) -> float:
        """The largest power in the problem, against which tolerances are set."""
        return float(max(np.abs([self.lower, self.upper, self.generation]).max(), self.power_kw)) or 1.0

    def unplanned(self) -> "Schedule":
        """The baseline schedule: no shifting, and an idle battery."""
        return Schedule(self, self.demand, np.zeros_like(self.demand))


@dataclass(frozen=True)
class Schedule:
    """Shifted demand and battery power in kW, and all that follows from them. Charging is positive."""

    problem: Problem
    planned: np.ndarray
    battery: np.ndarray

    @cached_property
    def load(self) -> np.ndarray:
        return self.planned + self.battery

    @cached_property
    def curtailed(self) -> np.ndarray:
        """Generation is held back only as far as the export limit requires."""
        generation = self.problem.generation
        excess = generation - self.load - self.problem.connection.export_limit_kw
        return np.clip(excess, 0, np.maximum(generation, 0))

    @cached_property
    def grid(self) -> np.ndarray:
        """Import is positive."""
        return self.load - self.problem.generation + self.curtailed

    @cached_property
    def stored(self) -> np.ndarray:
        """In kWh, at each interval's end."""
        problem = self.problem
        if problem.battery is None:
            return np.zeros_like(self.battery)
        return problem.start_kwh + np.cumsum(inflow(problem.battery, self.battery)) * problem.hours

    @cached_property
    def interval_costs(self) -> np.ndarray:
        """What each interval's energy and the battery's wear cost."""
        problem, grid = self.problem, self.grid
        price = np.where(grid > 0, problem.connection.import_price, problem.connection.export_price)
        wear = problem.battery.wear_per_kwh if problem.battery else 0.0
        return (price * grid + wear * np.maximum(-self.battery, 0)) * problem.hours

    @cached_property
    def cost(self) -> float:
        connection = self.problem.connection
        rise = max(self.grid.max() - connection.peak_kw, 0)
        return float(self.interval_costs.sum() + connection.peak_charge * rise)

    @cached_property
    def indicators(self) -> dict[str, float]:
        """Each indicator divided by its scale. Lower is better, and 1 is the historical level."""
        problem, scales, load = self.problem, self.problem.scales, self.load
        # The study's variance around the usual demand, split into the variance around the span's mean and the
        # offset of that mean. The offset is taken from the forecast, or a battery would waste energy to raise
        # a low-demand day to the usual level.
        level = float(problem.demand.mean())
        variance = float(np.mean((load - level) ** 2)) + (level - scales.demand_kw) ** 2
        return {
            "cost": self.cost / (len(load) * problem.hours) / scales.cost,
            "renewables": float(np.mean((load - problem.generation) ** 2)) / scales.renewables,
            "stability": variance / scales.stability,
        }

    @cached_property
    def objective(self) -> float:
        indicators = self.indicators
        return sum(weight * indicators[name] for name, weight in self.problem.weights.items())


def inflow(battery: Battery, power: np.ndarray) -> np.ndarray:
    """The rate at which the stored energy grows, for a power on the grid side."""
    return np.where(power > 0, power * battery.efficiency, power / battery.efficiency)


def reduction_rate(unplanned: float, planned: float) -> float:
    """An indicator's relative reduction (section 5.3). For a negative cost, earning more is a reduction."""
    return (unplanned - planned) / abs(unplanned) if abs(unplanned) > 1e-12 else math.nan
