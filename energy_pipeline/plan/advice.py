"""A plan in words, in local time: when to use more, when less, how much, and what it should save."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.wording import amount, between

MINOR_SHARE = 0.02  # of an action's total energy: a period with less gets no advice


@dataclass(frozen=True)
class Advice:
    starts_at: datetime
    ends_at: datetime
    action: str
    device: str | None
    energy_kwh: float
    saving: float | None
    text: str


class Action(NamedTuple):
    name: str
    sentence: str  # with {energy}
    power: np.ndarray
    savings: np.ndarray | float | None  # by interval, or one for all of its periods
    device: str | None = None


def advise(schedule: Schedule, edges: Sequence[datetime], currency: str | None) -> list[Advice]:
    """One piece of advice for each period in which something is to be done, in order of time.

    `edges` are the n + 1 local boundaries of the n intervals. Without a `currency`, savings are None.
    """
    advice, hours, name_day = [], schedule.hours, edges[0].date() != edges[-2].date()
    for action in _actions(schedule):
        for number, (first, end) in enumerate(_active_periods(action.power, schedule.idle_kw)):
            energy = float(action.power[first:end] @ hours[first:end])
            when = between(edges[first], edges[end], name_day=name_day)
            text = (
                f"{action.sentence.format(energy=amount(energy))} {when}, "
                f"about {amount(energy / hours[first:end].sum())} kW."
            )
            saving, subject = None, "This"
            if currency and isinstance(action.savings, np.ndarray):
                saving = float(action.savings[first:end].sum())
            elif currency and action.savings is not None:
                saving, subject = (
                    action.savings * (not number),
                    "Against leaving it to itself, its whole plan",
                )
            if saving and round(saving, 2):
                text += f" {subject} {'saves' if saving > 0 else 'costs'} {abs(saving):,.2f} {currency}."
            advice.append(Advice(edges[first], edges[end], action.name, action.device, energy, saving, text))
    return sorted(advice, key=lambda step: step.starts_at.timestamp())


def shifted_kwh(schedule: Schedule) -> float:
    return float(np.maximum(schedule.shift, 0) @ schedule.hours)


def battery_words(schedule: Schedule) -> str:
    return "the batteries" if len(schedule.problem.batteries) > 1 else "the battery"


def _actions(schedule: Schedule) -> Iterator[Action]:
    """Each saving is measured with the actions before it taken: shifts, devices, batteries, curtailment."""
    before = Schedule.unplanned(schedule.problem)

    def saved(**changes: object) -> np.ndarray:
        nonlocal before
        costs, before = before.interval_costs, replace(before, **changes)  # type: ignore[arg-type]
        return costs - before.interval_costs

    by_shifting = saved(planned=schedule.planned)
    yield Action("use_more", "Use {energy} kWh more", schedule.shift, by_shifting)
    yield Action("use_less", "Use {energy} kWh less", -schedule.shift, by_shifting)
    for place in np.flatnonzero(~schedule.is_battery).tolist():
        device = schedule.problem.devices[place]
        steps = [*before.steps[:place], schedule.steps[place], *before.steps[place + 1 :]]
        sentence = device.advice.replace("{name}", device.name)
        yield Action("run", sentence, schedule.powers[place], float(saved(steps=steps).sum()), device.name)
    by_battery, battery = saved(steps=schedule.steps), battery_words(schedule)
    yield Action("charge", f"Charge {battery} with {{energy}} kWh", schedule.battery, by_battery)
    yield Action("discharge", f"Draw {{energy}} kWh from {battery}", -schedule.battery, by_battery)
    by_curtailing = saved(held_back=schedule.held_back) if np.any(schedule.held_back) else None
    yield Action("curtail", "Hold back {energy} kWh of generation", schedule.curtailed, by_curtailing)


def _active_periods(power: np.ndarray, idle_kw: float) -> Iterator[tuple[int, int]]:
    """Start and exclusive end of each run of intervals above `idle_kw`, leaving out minor runs."""
    active, first = power > idle_kw, 0
    for is_active, run in itertools.groupby(active.tolist()):
        end = first + len(list(run))
        if is_active and power[first:end].sum() >= min(MINOR_SHARE * power[active].sum(), power.max()):
            yield first, end
        first = end
