"""An appliance that runs once a day, in one piece."""

import math
from functools import cached_property

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS, MINUTE_SECONDS
from energy_pipeline.plan.devices.contract import Device, Interval, Rates, State, Step, earlier_first
from energy_pipeline.plan.devices.past import Observation, Past
from energy_pipeline.plan.devices.windows import Calendar, Window
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part
from energy_pipeline.site import devices

RUNNING = 0.02  # of its power: a mean above this is a run


class Appliance(Device[devices.Appliance]):
    modes = ("run", "hold")
    advice = "Run {name} with {energy} kWh"
    requests = "running, done or waiting"

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.needs, self.zone, self.country)

    @property
    def most_drawn_kw(self) -> float:
        return self.settings.power_kw

    @cached_property
    def seconds(self) -> float:
        return self.settings.runs.total_seconds()

    @property
    def is_switched(self) -> bool:
        return True

    def formulate(self, model: Part, horizon: Horizon, state: State, rates: Rates) -> Linear:
        kw, free_from = self.settings.power_kw, state.started_at + self.seconds
        total = Linear.of(kw * horizon.share_within(state.started_at, free_from))  # a run goes on
        for number, need in enumerate(self.calendar.starting_with(state.need, horizon.edges[-1])):
            steps = self._possible_starts(horizon, need, free_from)
            can_wait = need.closes - self.seconds >= horizon.edges[-1]
            if self._has_run(need, state.started_at) or not len(steps):
                continue
            # The last choice is not to run.
            start = model.choice(f"start {number}", np.append(horizon.in_span[steps], not can_wait))
            starts = horizon.edges[steps, None]
            power = kw * horizon.share_within(starts, starts + self.seconds).T @ start[:-1]
            model.minimise(0 * start[-1:] if can_wait else rates.shortfall * need.energy_kwh * start[-1:])
            model.minimise(power * earlier_first(horizon))
            total += power
        return total

    def step(self, state: State, power: float, interval: Interval) -> Step:
        (start, end, _), kw, began, need = interval, self.settings.power_kw, state.started_at, state.need
        power_now = kw * max(min(end, began + self.seconds) - start, 0) / (end - start)
        if not power_now and power > RUNNING * kw * min(self.seconds / (end - start), 1):
            began, power_now = start, kw * min(self.seconds / (end - start), 1)
        level = self._level(need, began, end)
        if need and end < need.closes:
            return Step(power_now, level, State(level, need, started_at=began))
        unmet = need.energy_kwh if need and not self._has_run(need, began) else 0.0
        later = self.calendar.after(need) if need else self.calendar.at(end)
        return Step(power_now, level, State(0, later, started_at=began), unmet)

    def own_power(self, state: State, interval: Interval) -> float:
        need = state.need
        is_due = need and need.opens <= interval[0] <= need.closes - self.seconds
        return (
            self.settings.power_kw if need and is_due and not self._has_run(need, state.started_at) else 0.0
        )

    def rate_kw(self, before: State, planned: Step, interval: Interval) -> float:
        return planned.power and self.settings.power_kw

    def state(self, past: Past, moment: float) -> State:
        need, told = self.calendar.at(moment), past.newest("started")
        began, was_on = -math.inf, False
        since = min(need.earliest if need else moment, moment) - self.seconds
        if told and told.at > since and not told.value:
            since = told.at
        for start, end, power in past.flows(since, moment):
            is_on = power > RUNNING * self.settings.power_kw * min(self.seconds / max(end - start, 1), 1)
            is_next = need and began < need.earliest <= start
            if is_on and start >= began + self.seconds and (is_next or not was_on):
                began = start
            was_on = is_on
        if told and told.value and not told.at - self.seconds < began <= told.at + self.seconds:
            began = max(began, told.at)
        done = past.newest("needed", need.earliest) if need else None
        if need and done and not (told and told.at > done.at):
            need, began = need._replace(energy_kwh=0), began if began > done.at else -math.inf
        return State(self._level(need, began, moment), need, started_at=began)

    def empty_state(self, moment: float) -> State:
        need = self.calendar.at(moment)
        return State(0, need._replace(energy_kwh=0) if need and need.closes < moment + self.seconds else need)

    def differs(self, state: State, expected: State) -> bool:
        """Only the present need's run counts."""
        ran = [each.started_at if each.level else None for each in (state, expected)]
        return state.need != expected.need or ran[0] != ran[1]

    def shortfalls(self, horizon: Horizon, state: State, steps: list[Step]) -> list[str]:
        befores = [state, *(step.state for step in steps)]
        return [
            f"{self.name} cannot finish by {self.local(before.need.closes)}, so it is left out."
            for before, step in zip(befores, steps, strict=False)
            if step.unmet and before.need and before.need.opens < horizon.edges[horizon.count]
        ]

    def told(self, text: str, now: float) -> list[Observation]:
        if text not in ("running", "done", "waiting"):
            raise ValueError
        return [Observation("needed" if text == "done" else "started", now, now, float(text == "running"))]

    def _has_run(self, need: Window, began: float) -> bool:
        return began >= need.earliest or not need.energy_kwh

    def _level(self, need: Window | None, began: float, time: float) -> float:
        seconds = min(time - began, self.seconds) if need and began >= need.earliest else 0
        return self.settings.power_kw * seconds / HOUR_SECONDS

    def _possible_starts(self, horizon: Horizon, need: Window, free_from: float) -> np.ndarray:
        """It starts with an interval, or at once if that is its last chance."""
        starts = horizon.edges[:-1]
        fits = (starts >= max(need.opens, free_from)) & (starts + self.seconds <= need.closes)
        has_begun = len(starts) > 1 and starts[1] - starts[0] < horizon.edges[2] - starts[1] - MINUTE_SECONDS
        fits[0] &= not (has_begun and horizon.count > 1 and fits[1:].any())
        return np.flatnonzero(fits)
