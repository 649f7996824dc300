"""A plan in words, in local time: when to use more, when less, how much, and what it should save."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from energy_pipeline.plan.problem import Schedule
from energy_pipeline.plan.solving import SolverResult

IDLE_SHARE = 1e-3  # of Problem.size_kw: power below this counts as zero
MINOR_SHARE = 0.02  # of an action's total energy: a period with less gets no advice

SENTENCES = {
    "use_more": "Use {energy} kWh more",
    "use_less": "Use {energy} kWh less",
    "charge": "Charge the battery with {energy} kWh",
    "discharge": "Draw {energy} kWh from the battery",
    "curtail": "Hold back {energy} kWh of generation",
}


@dataclass(frozen=True)
class Advice:
    starts_at: datetime
    ends_at: datetime
    action: str
    energy_kwh: float
    saving: float | None
    text: str


def advise(schedule: Schedule, edges: Sequence[datetime], currency: str | None) -> list[Advice]:
    """One piece of advice for each period of shifting, battery use or curtailment, in order of time.

    `edges` are the n + 1 local boundaries of the n intervals. The battery's saving is measured against the
    schedule with shifting alone. Without a `currency`, savings are None.
    """
    problem = schedule.problem
    shifted = replace(schedule, battery=np.zeros_like(schedule.battery))
    by_shifting = problem.unplanned().interval_costs - shifted.interval_costs
    by_battery = shifted.interval_costs - schedule.interval_costs
    shift = schedule.planned - problem.demand
    actions = {
        "use_more": (shift, by_shifting),
        "use_less": (-shift, by_shifting),
        "charge": (schedule.battery, by_battery),
        "discharge": (-schedule.battery, by_battery),
        "curtail": (schedule.curtailed, None),
    }
    advice = []
    for action, (power, savings) in actions.items():
        for first, end in _active_periods(power, IDLE_SHARE * problem.size_kw):
            energy, mean_kw = power[first:end].sum() * problem.hours, power[first:end].mean()
            saving = float(savings[first:end].sum()) if currency and savings is not None else None
            when = _between(edges[first], edges[end], name_day=edges[0].date() != edges[-2].date())
            text = f"{SENTENCES[action].format(energy=_amount(energy))} {when}, about {_amount(mean_kw)} kW."
            if saving is not None and round(saving, 2):
                text += f" This {'saves' if saving > 0 else 'costs'} {abs(saving):,.2f} {currency}."
            advice.append(Advice(edges[first], edges[end], action, float(energy), saving, text))
    return sorted(advice, key=lambda step: step.starts_at.timestamp())


def headline(result: SolverResult, edges: Sequence[datetime], currency: str | None) -> str:
    """A summary of the plan in one or two sentences or, if there is no schedule, the cause."""
    span, schedule = _span(edges[0], edges[-1]), result.schedule
    if schedule is None:
        when = "" if result.interval is None else f"at {edges[result.interval]:%H:%M on %A} "
        return f"There is no plan for {span}: {when}{result.cause}"
    problem = schedule.problem
    drawn_kwh = np.maximum(-schedule.battery, 0).sum() * problem.hours
    held_kwh = schedule.curtailed.sum() * problem.hours
    steps = {
        f"move {_amount(shifted_kwh(schedule))} kWh of demand": schedule.planned - problem.demand,
        f"draw {_amount(drawn_kwh)} kWh from the battery": -schedule.battery,
        f"hold back {_amount(held_kwh)} kWh of generation": schedule.curtailed,
    }
    asked = [words for words, power in steps.items() if power.max() > IDLE_SHARE * problem.size_kw]
    if not asked and schedule.battery.max() > IDLE_SHARE * problem.size_kw:
        asked = ["charge the battery"]
    text = f"For {span}: {' and '.join(asked) or 'nothing needs to change'}."
    saving = problem.unplanned().cost - schedule.cost
    if currency and round(saving, 2):
        text += f" This should {'save' if saving > 0 else 'cost an extra'} {abs(saving):,.2f} {currency}."
    return text


def shifted_kwh(schedule: Schedule) -> float:
    return float(np.maximum(schedule.planned - schedule.problem.demand, 0).sum() * schedule.problem.hours)


def _active_periods(power: np.ndarray, idle_kw: float) -> Iterator[tuple[int, int]]:
    """Start and exclusive end of each run of intervals above `idle_kw`, leaving out minor runs."""
    active, first = power > idle_kw, 0
    for is_active, run in itertools.groupby(active.tolist()):
        end = first + len(list(run))
        if is_active and power[first:end].sum() >= min(MINOR_SHARE * power[active].sum(), power.max()):
            yield first, end
        first = end


def _between(start: datetime, end: datetime, *, name_day: bool) -> str:
    days = (end.date() - start.date()).days
    if days == 0 or (days == 1 and _is_midnight(end)):
        return f"from {_clock(start)} to {'24:00' if days else _clock(end)}{f' on {start:%A}' * name_day}"
    return f"from {_clock(start)} on {start:%A} to {_clock(end)} on {end:%A}"


def _clock(time: datetime) -> str:
    """HH:MM, with the zone's name in the hour that repeats when the clocks go back."""
    repeated = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    return f"{time:%H:%M %Z}" if repeated else f"{time:%H:%M}"


def _span(start: datetime, end: datetime) -> str:
    first, last = (f"{time:%A} {time.day} {time:%B}" for time in (start, end))
    if _is_midnight(start) and _is_midnight(end) and (end.date() - start.date()).days == 1:
        return first
    return f"{first} {start:%H:%M} to {last} {end:%H:%M}"


def _is_midnight(time: datetime) -> bool:
    return time.hour == time.minute == 0


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"
