"""A vehicle that must take some energy by a deadline."""

import math
from datetime import timedelta
from functools import cached_property

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.plan.devices.contract import (
    TIE_BREAK,
    Device,
    Interval,
    Rates,
    State,
    Step,
    earlier_first,
    number_in,
)
from energy_pipeline.plan.devices.past import Observation, Past
from energy_pipeline.plan.devices.windows import Calendar, Window
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part
from energy_pipeline.site import devices
from energy_pipeline.site.times_of_day import minute_of_day

MET = 0.005  # of a need: less than this is no shortfall
DEPARTURE = 0.05  # of a need
EXCESS = 0.02  # of a shortfall's cost, for each kWh that the least power adds to a need
PLUGGED = {"plugged": 1.0, "unplugged": 0.0, "away": 0.0}


class Vehicle(Device[devices.Vehicle]):
    modes = ("charge", "hold")
    advice = "Charge {name} with {energy} kWh"
    requests = "plugged, unplugged, what it still needs like 12kWh, or that with a deadline like 12kWh@07:00"

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.needs, self.zone, self.country)

    @property
    def most_drawn_kw(self) -> float:
        return self.settings.power_kw

    @property
    def is_switched(self) -> bool:
        return self.settings.min_power_kw > 0

    def formulate(self, model: Part, horizon: Horizon, state: State, rates: Rates) -> Linear:
        own, end, free_from = self.settings, horizon.edges[-1], -math.inf
        total = Linear.of(np.zeros(len(horizon)))
        for number, need in enumerate(self.calendar.starting_with(state.need, end)):
            plugged = horizon.share_within(need.opens, need.closes) * (horizon.edges[:-1] >= free_from)
            steps, free_from = np.flatnonzero(plugged), need.closes
            later_kwh = own.power_kw * max(need.closes - end, 0) / HOUR_SECONDS
            wanted = need.energy_kwh - later_kwh - (0 if number else state.level)
            if wanted <= MET * need.energy_kwh or not len(steps) or (state.is_away and not number):
                continue
            least = (own.min_power_kw * plugged * horizon.in_span)[steps]
            power = model.variables(
                f"power {number}", len(steps), 0, own.power_kw * plugged[steps], least=least
            )
            short, excess = (model.variables(f"{what} {number}", 1) for what in ("short", "excess"))
            model.require(f"need {number}", (power * horizon.hours[steps]).sum() + short - excess == wanted)
            model.minimise(rates.shortfall * (short + EXCESS * excess))
            model.minimise(power * earlier_first(horizon)[steps])
            model.minimise_squares(power, TIE_BREAK * horizon.hours[steps] / own.power_kw / 100)
            total += power.placed(steps, len(horizon))
        return total

    def step(self, state: State, power: float, interval: Interval) -> Step:
        start, end, _ = interval
        power = min(max(power, 0), self.settings.power_kw * self._plugged(state, interval))
        level, need = state.level + power * (end - start) / HOUR_SECONDS, state.need
        if need is None:
            return Step(power, level, self.empty_state(end))
        if end < need.closes:
            return Step(power, level, State(level, need, state.is_away))
        unmet = need.energy_kwh - level
        return Step(
            power, level, State(0, self.calendar.after(need)), unmet * (unmet > MET * need.energy_kwh)
        )

    def own_power(self, state: State, interval: Interval) -> float:
        missing = state.need.energy_kwh - state.level if state.need else 0
        return missing * HOUR_SECONDS / (interval[1] - interval[0])

    def rate_kw(self, before: State, planned: Step, interval: Interval) -> float:
        return planned.power and planned.power / self._plugged(before, interval)

    def state(self, past: Past, moment: float) -> State:
        need = self._asked_for(past, moment) or self.calendar.at(moment)
        if need is None:
            return State(0)
        need = need._replace(opens=min(need.opens, self._arrival(past, need)))
        said = past.newest("plugged", -math.inf if self._is_read(past) else need.earliest)
        is_away = bool(said and said.value < 0.5 and need.opens <= past.now)
        return State(past.energy_kwh(need.opens, moment), need, is_away)

    def empty_state(self, moment: float) -> State:
        """It has taken what it could not take from then on."""
        if (need := self.calendar.at(moment)) is None or moment <= need.opens:
            return State(0, need)
        return State(
            max(need.energy_kwh - self.most_drawn_kw * (need.closes - moment) / HOUR_SECONDS, 0), need
        )

    def differs(self, state: State, expected: State) -> bool:
        if (state.need, state.is_away) != (expected.need, expected.is_away):
            return True
        return bool(state.need and abs(state.level - expected.level) > DEPARTURE * state.need.energy_kwh > 0)

    def shortfalls(self, horizon: Horizon, state: State, steps: list[Step]) -> list[str]:
        found = []
        for before, step in zip([state, *(step.state for step in steps)], steps, strict=False):
            if step.unmet and before.need and before.need.opens < horizon.edges[horizon.count]:
                why = "is not plugged in, and " * before.is_away
                found.append(
                    f"{self.name} {why}will be {step.unmet:,.1f} kWh short at "
                    f"{self.local(before.need.closes)}."
                )
        return found

    def told(self, text: str, now: float) -> list[Observation]:
        if text in PLUGGED:
            arrived = [Observation("arrived", now, now, 1)] if PLUGGED[text] else []
            return [Observation("plugged", now, now, PLUGGED[text]), *arrived]
        energy, _, by = text.partition("@")
        if (kwh := number_in(energy.strip(), "kwh")) < 0:
            raise ValueError
        if not by:
            if self.calendar.at(now) is None:
                raise ValueError("it has no need in site.yaml, so give the deadline too, like 12kWh@07:00.")
            return [Observation("needed", now, now, kwh)]
        days = (self.calendar.day_of(now) + timedelta(days=later) for later in (0, 1))
        until = next(t for day in days if (t := self.calendar.clock_time(day, minute_of_day(by))) > now)
        return [Observation("needed", now, now, kwh, until), Observation("plugged", now, now, 1)]

    def _plugged(self, state: State, interval: Interval) -> float:
        """The share of the interval in which it can charge."""
        start, end, _ = interval
        if state.need is None or state.is_away:
            return 0.0
        return max(min(end, state.need.closes) - max(start, state.need.opens), 0) / (end - start)

    def _is_read(self, past: Past) -> bool:
        """What a series says of the plug holds until it changes, and a request for one need."""
        return bool(self.settings.state_series and past.newest("plugged", past.now - 3 * DAY_SECONDS))

    def _asked_for(self, past: Past, moment: float) -> Window | None:
        """A request replaces the need of its time. With a deadline it also says that the vehicle is there."""
        need = None
        for asked in reversed(list(past.observations("needed"))):
            if not math.isnan(asked.until):
                need = Window(asked.at, asked.until, asked.value, asked.at)
            elif need := need if need and need.closes > asked.at else self.calendar.at(asked.at):
                opens = asked.at if min(need.opens, self._arrival(past, need)) < asked.at else need.opens
                need = Window(opens, need.closes, asked.value, max(asked.at, need.earliest))
        return next((each for each in self.calendar.starting_with(need) if each.closes > moment), None)

    def _arrival(self, past: Past, need: Window) -> float:
        """When it was plugged in for this need. One that has stayed since the last has not come back yet."""
        arrivals, later = [each.at for each in past.observations("arrived", need.earliest)], None
        for seen in past.observations("plugged"):
            if seen.value < 0.5 and later:
                arrivals.append(later)
            if seen.at < need.earliest:
                break
            later = seen.at if seen.value >= 0.5 else None
        return min(arrivals, default=math.inf)
