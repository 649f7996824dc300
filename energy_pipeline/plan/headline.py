"""A plan in a few sentences: what it asks for, what it saves or why it costs extra, and what it cannot do."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from energy_pipeline.plan.advice import battery_words, shifted_kwh
from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.solving import SolverResult
from energy_pipeline.plan.wording import amount, listed, span

AT_RISK = "The import limit of"  # how the last of the shortfalls may begin
AIMS = {"renewables": "matching demand to generation", "stability": "keeping the load even"}


def headline(result: SolverResult, edges: Sequence[datetime], currency: str | None) -> str:
    """If there is no schedule, it gives the cause."""
    when, schedule = span(edges[0], edges[-1]), result.schedule
    if schedule is None:
        at = "" if result.interval is None else f"at {edges[result.interval]:%H:%M on %A} "
        return f"There is no plan for {when}: {at}{result.cause}"
    text = f"For {when}: {listed(_asked(schedule)) or 'nothing needs to change'}."
    unplanned = Schedule.unplanned(schedule.problem)
    if currency and (saving := round(unplanned.cost - schedule.cost, 2)) > 0:
        text += f" This should save {saving:,.2f} {currency}."
    elif currency and saving < 0:
        reasons = (
            listed(list(_reasons_for_cost(schedule, unplanned))) or "guards against the forecast's errors"
        )
        text += f" This should cost an extra {-saving:,.2f} {currency}, because it {reasons}."
    return " ".join([text, *shortfalls(schedule, edges)])


def shortfalls(schedule: Schedule, edges: Sequence[datetime]) -> Iterator[str]:
    """A sentence for each need that the plan cannot meet."""
    problem, terms = schedule.problem, schedule.problem.connection
    for device, state, steps in zip(problem.devices, problem.states, schedule.steps, strict=True):
        yield from device.shortfalls(problem.horizon, state, steps)
    if (close := schedule.grid - schedule.idle_kw > problem.safe_import_kw[problem.span]).any():
        yield (
            f"{AT_RISK} {terms.import_limit_kw:,g} kW may be passed if the forecast is off, "
            f"first at {edges[int(close.argmax())]:%H:%M on %A}."
        )


def _asked(schedule: Schedule) -> list[str]:
    battery, hours, idle = battery_words(schedule), schedule.hours, schedule.idle_kw
    devices = zip(schedule.problem.devices, schedule.powers, schedule.is_battery, strict=True)
    run = [device.name for device, power, is_battery in devices if power.any() and not is_battery]
    steps = {
        f"move {amount(shifted_kwh(schedule))} kWh of demand": schedule.shift.max() > idle,
        f"run {listed(run)} at the best times": run,
        f"draw {amount(np.maximum(-schedule.battery, 0) @ hours)} kWh from {battery}": schedule.battery.min()
        < -idle,
        f"charge {battery}": schedule.battery.max() > idle >= -schedule.battery.min(),
        f"hold back {amount(schedule.curtailed @ hours)} kWh of generation": schedule.curtailed.max() > idle,
    }
    return [words for words, is_asked in steps.items() if is_asked]


def _reasons_for_cost(schedule: Schedule, unplanned: Schedule) -> Iterator[str]:
    problem, last = schedule.problem, len(schedule.planned) - 1
    more = sum(
        device.held_kwh(ours[last].state) - device.held_kwh(theirs[last].state)
        for device, ours, theirs in zip(problem.devices, schedule.steps, unplanned.steps, strict=True)
    )
    if more > schedule.idle_kw * schedule.hours.sum():
        yield f"leaves {amount(more)} kWh more in store for later"
    unmet = [
        sum(step.unmet for steps in each.steps for step in steps[problem.span])
        for each in (schedule, unplanned)
    ]
    if unmet[0] < unmet[1]:
        yield "meets needs that would otherwise go short"
    if (unplanned.grid > problem.safe_import_kw[problem.span]).any():
        yield "keeps the import limit"
    if aims := [
        words
        for name, words in AIMS.items()
        if problem.weights.get(name) and schedule.indicators[name] < unplanned.indicators[name]
    ]:
        yield f"also aims at {listed(aims)}"
