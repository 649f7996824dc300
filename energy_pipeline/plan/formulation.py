"""Translates a Problem into a programme, and the programme's optimum into a Schedule."""

from collections.abc import Mapping

import numpy as np

from energy_pipeline.plan.connection import add_connection
from energy_pipeline.plan.devices.battery import BALANCE, Battery
from energy_pipeline.plan.devices.contract import TIE_BREAK, Rates
from energy_pipeline.plan.horizon import left_over_price
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.optimum import Optimum
from energy_pipeline.plan.optimisation.programme import Programme
from energy_pipeline.plan.problem import Problem, most_load_kw
from energy_pipeline.plan.recourse import add_scenarios, scenario_names
from energy_pipeline.plan.schedule import Schedule

SHORTFALL = 100  # times the most that a kWh can cost
LEFT_OVER = 0.9  # of the last day's lowest price: worth keeping energy for, but not buying it
EARLY = 5 * TIE_BREAK
NOISE = 1e-5  # of a device's power: the solver leaves about this much where it means zero


class Formulation:
    """The site's load is its shifted demand and the devices' power, and the connection carries the rest."""

    def __init__(self, problem: Problem, settled: Mapping[str, np.ndarray] = {}) -> None:
        """`settled` has the power of the devices that are not to be planned again."""
        self.problem, horizon, unit = problem, problem.horizon, problem.size_kw
        step_hours, connection = horizon.hours[horizon.count - 1], problem.connection
        self.programme = Programme(size=unit, objective_size=unit * step_hours)
        max_price = np.abs([connection.import_price, connection.export_price]).max()
        max_price = max_price or connection.peak_charge / step_hours
        self.gradient = max(problem.scaled_weight("cost") * max_price, 2 * problem.curvature * unit) or 1.0
        money = problem.scaled_weight("cost") / self.gradient
        prices = connection.import_price, connection.export_price
        need_kw = problem.demand - problem.generation + most_load_kw(problem.devices)
        shortfall = SHORTFALL * (1 + money * connection.peak_charge / step_hours)
        rates = Rates(money, shortfall, LEFT_OVER * left_over_price(horizon.edges, *prices, need_kw))
        # The mean forecast is one scenario among the others.
        self.share = 1 / (1 + len(scenario_names(problem)))

        self.planned = self._add_shifting()
        self.powers = [
            Linear.of(settled[device.name])
            if device.name in settled
            else device.formulate(
                self.programme.part(device.name, self._weight(device)), horizon, state, rates
            )
            for device, state in zip(problem.devices, problem.states, strict=True)
        ]
        self._add_batteries_together()
        load = self._add_load()
        self.held_back = add_connection(self.programme.part(" connection", self.share), problem, load, rates)
        if problem.has_scenarios:
            add_scenarios(self.programme, problem, load, self.share, rates)

    def _weight(self, device: object) -> float:
        return self.share if isinstance(device, Battery) else 1.0

    def _add_shifting(self) -> Linear:
        problem, model = self.problem, self.programme.part(" demand")
        down, up = problem.lower - problem.demand, problem.upper - problem.demand
        shift = model.variables("shift", len(down), down, up)
        if (up > down).any():
            model.require("total", shift.sum() == problem.shifted_kw)
        model.minimise_squares(shift, TIE_BREAK * problem.horizon.hours / problem.size_kw)
        return problem.demand + shift

    def _add_load(self) -> Linear:
        problem, model, hours = self.problem, self.programme.part(" site"), self.problem.horizon.hours
        total = sum(self.powers, self.planned)
        if not problem.curvature:
            return total
        load = model.variables("load", len(hours), -np.inf)
        model.require("load", load == total)
        model.minimise_squares(load, problem.curvature * hours / self.gradient)
        model.minimise(-2 * problem.linear_term * hours / self.gradient * load)
        return load

    def _add_batteries_together(self) -> None:
        """In each interval they all charge or all discharge, so that none wastes another's energy."""
        problem, hours = self.problem, self.problem.horizon.hours
        if not (batteries := problem.batteries):
            return
        model, parts = self.programme.part(" batteries"), [self.programme.part(b.name) for b in batteries]
        # Among equal prices, charge where net demand is lowest and discharge where it is highest. That
        # flattens the grid flow, and leaves the widest margin before a forecast error turns import into
        # export.
        need, totals = (problem.demand - problem.generation) / problem.size_kw, []
        most = sum(battery.most_drawn_kw for battery in batteries), problem.most_given_kw
        distances = np.maximum(need - max(need.min(), 0), 0), need.max() - need
        for flow, distance, upper in zip(("charge", "discharge"), distances, most, strict=True):
            total = parts[0][flow]
            if len(parts) > 1:
                total = model.variables(flow, len(need), upper=upper)
                model.require(flow, total == sum((part[flow] for part in parts[1:]), parts[0][flow]))
            model.minimise(TIE_BREAK * (1 + 2 * distance) * hours * total)
            for part in parts:
                model.minimise_squares(part[flow], TIE_BREAK * hours / problem.size_kw)
            totals.append(total)
        for part in parts:  # and store a surplus while it is there
            model.minimise(-EARLY * hours * (need < 0) * part["stored"][1:])
        model.share("one way", totals[0], most[0], totals[1], most[1])
        model.exclude(totals[0][problem.span], totals[1][problem.span])

    def schedule(self, optimum: Optimum) -> Schedule:
        problem, span = self.problem, self.problem.span
        powers = [optimum[power] for power in self.powers]
        for device, kw in zip(problem.devices, powers, strict=True):
            kw[np.abs(kw) < NOISE * device.most_drawn_kw] = 0
        values = {battery.name: self._marginal_value(optimum, battery.name) for battery in problem.batteries}
        held_back = optimum[self.held_back][span]
        held_back[held_back < NOISE * problem.size_kw] = 0
        planned = np.clip(optimum[self.planned], problem.lower, problem.upper)[span]
        return Schedule.of(problem, planned, powers, held_back, values)

    def _marginal_value(self, optimum: Optimum, battery: str) -> np.ndarray:
        """In the first stage it is that of all scenarios, and later that of the mean forecast."""
        first = slice(self.problem.first_stage)
        value = optimum.marginal_value((battery, BALANCE))[self.problem.span]
        for suffix in scenario_names(self.problem):
            value[first] += optimum.marginal_value((battery + suffix, BALANCE))[first]
        value[first.stop :] /= self.share
        return self.gradient * value
