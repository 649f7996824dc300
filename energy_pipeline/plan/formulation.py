"""Translates a Problem into a quadratic programme, and the programme's solution into a Schedule."""

import numpy as np

from energy_pipeline.plan.problem import Problem, Schedule
from energy_pipeline.plan.programme import Programme, Variables
from energy_pipeline.site.plan import Battery

TIE_BREAK = 1e-5  # weight of the penalty that prefers small, even changes, relative to the largest gradient


class Formulation:
    """Powers are divided by `Problem.size_kw`, so that one solver tolerance suits sites of any size."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.programme = problem, Programme()
        self.count, self.unit = len(problem.demand), problem.size_kw
        connection = problem.connection
        max_price = np.abs([connection.import_price, connection.export_price]).max()
        max_price = max_price or connection.peak_charge / problem.hours
        max_gradient = (
            max(problem.scaled_weight("cost") * max_price, 2 * problem.curvature * self.unit) or 1.0
        )
        self.price_factor = problem.scaled_weight("cost") / max_gradient

        self.load = self.programme.add_variables(
            self.count, -np.inf, np.inf, -2 * problem.linear_term / max_gradient
        )
        self.programme.curvature[self.load] = problem.curvature * self.unit / max_gradient
        self._add_shifting()
        self._add_battery()
        self.programme.add_equalities(
            problem.demand / self.unit,
            *((1, self.load), (-1, self.shift), (-1, self.charge), (1, self.discharge)),
        )
        self._add_connection()

    def _powers(self, max_kw: np.ndarray | float, price: np.ndarray | float = 0.0) -> Variables:
        most = np.maximum(max_kw, 0) / self.unit
        return self.programme.add_variables(self.count, 0, most, price * self.price_factor)

    def _add_shifting(self) -> None:
        problem = self.problem
        down, up = ((bound - problem.demand) / self.unit for bound in (problem.lower, problem.upper))
        self.shift = self.programme.add_variables(self.count, down, up)
        self.programme.curvature[self.shift] = TIE_BREAK
        self.programme.add_sum_equality(0, self.shift)

    def _add_battery(self) -> None:
        problem, programme, battery = self.problem, self.programme, self.problem.battery
        self.charge = self._powers(problem.power_kw)
        self.discharge = self._powers(problem.power_kw, battery.wear_per_kwh if battery else 0.0)
        if battery is None:
            return
        # Among equal prices, charge where net demand is lowest and discharge where it is highest. That
        # flattens the grid flow, and leaves the widest margin before a forecast error turns import into
        # export.
        need = (problem.demand - problem.generation) / self.unit
        for flow, distance in ((self.charge, need - need.min()), (self.discharge, need.max() - need)):
            programme.cost[flow] += TIE_BREAK * (1 + 2 * distance)
            programme.curvature[flow] = TIE_BREAK
        programme.add_complementarity(self.charge, self.discharge)
        lowest, highest = (kwh / (self.unit * problem.hours) for kwh in _charge_bounds(problem, battery))
        stored = programme.add_variables(self.count + 1, lowest, highest)
        programme.add_equalities(
            0,
            *((1, stored[1:]), (-1, stored[:-1])),
            *((-battery.efficiency, self.charge), (1 / battery.efficiency, self.discharge)),
        )

    def _add_connection(self) -> None:
        problem, programme, connection = self.problem, self.programme, self.problem.connection
        need = problem.upper + problem.power_kw - problem.generation
        surplus = problem.generation - problem.lower + problem.power_kw
        self.imported = self._powers(np.minimum(need, connection.import_limit_kw), connection.import_price)
        self.exported = self._powers(
            np.minimum(surplus, connection.export_limit_kw), -connection.export_price
        )
        self.curtailed = self._powers(np.minimum(surplus - connection.export_limit_kw, problem.generation))
        programme.add_equalities(
            problem.generation / self.unit,
            *((1, self.load), (-1, self.imported), (1, self.exported), (1, self.curtailed)),
        )
        # Where the export price is the lower one, the optimum never imports and exports at once.
        export_pays_more = connection.export_price > connection.import_price
        programme.add_complementarity(self.imported[export_pays_more], self.exported[export_pays_more])
        self.headroom = np.empty(0, int)
        if programme.upper[self.curtailed].any():
            self.headroom = self._powers(connection.export_limit_kw)
            programme.add_equalities(
                connection.export_limit_kw / self.unit, (1, self.exported), (1, self.headroom)
            )
            programme.add_complementarity(self.curtailed, self.headroom)
            programme.add_complementarity(self.curtailed, self.imported)
        self.peak = np.empty(0, int)
        if connection.peak_charge:
            price = connection.peak_charge / problem.hours * self.price_factor
            self.peak = programme.add_variables(1, connection.peak_kw / self.unit, np.inf, price)
            programme.add_inequalities(0, (1, self.imported), (-1, self.peak.repeat(self.count)))

    def schedule(self, values: np.ndarray) -> Schedule:
        """The schedule that stores the same energy as `values`, with the battery going one way at a time."""
        problem = self.problem
        planned = np.clip(problem.demand + values[self.shift] * self.unit, problem.lower, problem.upper)
        efficiency = problem.battery.efficiency if problem.battery else 1.0
        inflow = (values[self.charge] * efficiency - values[self.discharge] / efficiency) * self.unit
        power = np.where(inflow > 0, inflow / efficiency, inflow * efficiency)
        return Schedule(problem, planned, np.clip(power, -problem.power_kw, problem.power_kw))

    def values(self, schedule: Schedule) -> np.ndarray:
        """The inverse of `schedule`, for the variables in the objective and in the complementarity pairs."""
        connection, grid = self.problem.connection, schedule.grid
        values = np.zeros(len(self.programme.cost))
        values[self.load], values[self.shift] = schedule.load, schedule.planned - self.problem.demand
        values[self.charge], values[self.discharge] = np.maximum([schedule.battery, -schedule.battery], 0)
        values[self.imported], values[self.exported] = np.maximum([grid, -grid], 0)
        values[self.curtailed] = schedule.curtailed
        values[self.headroom] = (connection.export_limit_kw - values[self.exported])[: len(self.headroom)]
        values[self.peak] = max(grid.max(), connection.peak_kw)
        return values / self.unit


def _charge_bounds(problem: Problem, battery: Battery) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds on the kWh stored, at the start and after each interval.

    A battery outside its floor or ceiling returns as fast as the connection allows. Otherwise the final
    charge equals the starting charge: under "at least the starting charge", it could only rise from plan to
    plan.
    """
    connection, start = problem.connection, problem.start_kwh
    spare_in = connection.import_limit_kw - problem.demand + problem.generation
    spare_out = connection.export_limit_kw + problem.demand - np.minimum(problem.generation, 0)
    rise, fall = (
        np.append(0, np.cumsum(np.clip(spare, 0, battery.power_kw))) * problem.hours
        for spare in (spare_in, spare_out)
    )
    lowest = np.minimum(start + rise * battery.efficiency, battery.floor_kwh)
    highest = np.maximum(start - fall / battery.efficiency, battery.ceiling_kwh)
    lowest[0] = highest[0] = start
    lowest[-1] = highest[-1] = np.clip(start, lowest[-1], highest[-1])
    return lowest, highest
