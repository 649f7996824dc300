"""A schedule as orders that an inverter or a switch can follow when the day differs from its forecast."""

from typing import Any, NamedTuple

import numpy as np

from energy_pipeline.plan.devices.battery import Battery
from energy_pipeline.plan.devices.contract import Device
from energy_pipeline.plan.schedule import IDLE_SHARE, Schedule

SAME_VALUE = 0.005  # of the highest price: less is no reason to keep a battery from following the load


class Setpoints(NamedTuple):
    """By interval. Between its two powers, a battery brings the flow at the connection nearest to zero."""

    mode: np.ndarray
    min_kw: np.ndarray
    max_kw: np.ndarray


def setpoints_of(schedule: Schedule) -> list[Setpoints]:
    """For each device."""
    return [
        _of_battery(schedule, device, power)
        if isinstance(device, Battery)
        else _of_load(schedule, device, place)
        for place, (device, power) in enumerate(zip(schedule.problem.devices, schedule.powers, strict=True))
    ]


def curtailment_modes(schedule: Schedule) -> np.ndarray:
    """For the plants that allow it: free, no_export, or off where importing is paid for."""
    problem = schedule.problem
    may_pay = (problem.connection.export_price[problem.span] < 0) & bool(problem.weights.get("cost"))
    is_off = (schedule.held_back > schedule.idle_kw) & (schedule.grid > schedule.idle_kw)
    return np.select([is_off, may_pay], ["off", "no_export"], "free")


def _of_load(schedule: Schedule, device: Device[Any], place: int) -> Setpoints:
    problem, steps = schedule.problem, schedule.steps[place]
    befores = [problem.states[place], *(step.state for step in steps)]
    intervals = problem.horizon.intervals[problem.span]
    rate = np.array([device.rate_kw(*each) for each in zip(befores, steps, intervals, strict=False)])
    return Setpoints(np.where(rate > 0, *device.modes), rate, rate)


def _of_battery(schedule: Schedule, battery: Battery, power: np.ndarray) -> Setpoints:
    """It does at least what the plan does against the grid, and follows the load where that is worth it.

    Covering an unforeseen need is worth it if the import costs more than the stored energy is worth, and
    storing an unforeseen surplus if the export earns less.
    """
    problem, own, span = schedule.problem, battery.settings, schedule.problem.span
    money, value = problem.scaled_weight("cost"), schedule.marginal_values[battery.name]
    buy, sell = money * problem.connection.import_price[span], money * problem.connection.export_price[span]
    other_aims = 2 * (problem.curvature * schedule.load - problem.linear_term[span])
    slack = SAME_VALUE * np.abs([buy, other_aims]).max()
    is_spilling = schedule.curtailed > schedule.idle_kw
    sell = np.where(is_spilling, np.minimum(sell, 0), sell)
    # A kWh at the connection pays for discharging above the first of these, and for charging below the
    # second.
    out_price = (value - slack) / own.efficiency + money * own.wear_per_kwh - other_aims
    in_price = (value + slack) * own.efficiency - other_aims

    idle = IDLE_SHARE * own.most_in_kw
    imports, exports = schedule.grid > schedule.idle_kw, (schedule.grid < -schedule.idle_kw) | is_spilling
    # Where the plan leaves some of a need to the grid, the battery is kept for later.
    lowest = np.where((buy >= out_price) & ~imports, -own.most_out_kw, np.minimum(power, 0))
    highest = np.where(sell <= in_price, own.most_in_kw, np.maximum(power, 0))
    is_charge = (power > idle) & (imports | (schedule.held_back > 0)) & (buy <= in_price)
    is_discharge = (power < -idle) & exports & (sell >= out_price)
    lowest = np.where(is_charge, power, lowest)
    highest = np.where(is_discharge, power, highest)
    is_held = (lowest > -idle) & (power <= idle)
    mode = np.select([is_charge, is_discharge, is_held], ["charge", "discharge", "hold"], "follow")
    return Setpoints(mode, lowest, highest)
