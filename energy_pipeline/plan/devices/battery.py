"""A battery."""

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.plan.devices.contract import TIE_BREAK, Device, Interval, Rates, State, Step, number_in
from energy_pipeline.plan.devices.past import Observation, Past
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part
from energy_pipeline.site import devices

BALANCE = "energy balance"
DEPARTURE = 0.08  # of the capacity
RECOVERY = 0.02  # of a shortfall's cost, for each kWh and interval outside the floor or the ceiling
# For a kWh that is in store as the span ends. So a surplus is stored today, if tomorrow's would do as well.
KEPT = 50 * TIE_BREAK


class Battery(Device[devices.Battery]):
    requests = "a charge like 55% or 12kWh"

    @property
    def most_drawn_kw(self) -> float:
        return self.settings.most_in_kw

    def formulate(self, model: Part, horizon: Horizon, state: State, rates: Rates) -> Linear:
        own, count, hours = self.settings, len(horizon), horizon.hours
        charge = model.variables("charge", count, upper=own.most_in_kw)
        discharge = model.variables("discharge", count, upper=own.most_out_kw)
        # One that starts outside its floor or ceiling goes no further, and returns as fast as it can.
        lowest = np.append(state.level, np.full(count, min(own.floor_kwh, state.level)))
        highest = np.append(state.level, np.full(count, max(own.ceiling_kwh, state.level)))
        stored = model.variables("stored", count + 1, lowest, highest)
        gained = (own.efficiency * charge - discharge / own.efficiency) * hours
        model.require(BALANCE, stored[1:] - stored[:-1] == gained)
        if not own.floor_kwh <= state.level <= own.ceiling_kwh:
            outside = model.variables("outside", count)
            model.require("floor", stored[1:] + outside >= own.floor_kwh)
            model.require("ceiling", stored[1:] - outside <= own.ceiling_kwh)
            model.minimise(RECOVERY * rates.shortfall * outside)
        left_over = max(rates.left_over - own.wear_per_kwh, 0) * own.efficiency
        model.minimise(rates.money * own.wear_per_kwh * discharge * hours)
        model.minimise(-rates.money * left_over * stored[count:])
        model.minimise(-KEPT * stored[horizon.count : horizon.count + 1])
        return charge - discharge

    def room_kw(self, state: State, hours: float) -> tuple[float, float]:
        """The lowest and highest power that it can keep up for that long."""
        own = self.settings
        spare, missing = max(state.level - own.floor_kwh, 0), max(own.ceiling_kwh - state.level, 0)
        out_kw, in_kw = spare * own.efficiency / hours, missing / own.efficiency / hours
        return -min(out_kw, own.most_out_kw), min(in_kw, own.most_in_kw)

    def step(self, state: State, power: float, interval: Interval) -> Step:
        hours, efficiency = (interval[1] - interval[0]) / HOUR_SECONDS, self.settings.efficiency
        lowest, highest = self.room_kw(state, hours)
        power = min(max(power, lowest), highest)
        level = state.level + hours * (power * efficiency if power > 0 else power / efficiency)
        return Step(power, level, State(level))

    def own_power(self, state: State, interval: Interval) -> float:
        return 0.0

    def state(self, past: Past, moment: float) -> State:
        if not (seen := past.anchor("charge", moment)):
            return self.expected(past, moment)
        state = State(seen.value / 100 * self.settings.capacity_kwh)
        for start, end, power in past.flows(seen.at, moment):
            state = self.step(state, power, (start, end, 0)).state if end > start else state
        return state

    def expected(self, past: Past, moment: float) -> State:
        own = self.settings
        if segment := past.segment_at(moment):
            return State(min(max(segment.level_at(moment), 0), own.capacity_kwh))
        return State(min(max(0.5, own.floor), own.ceiling) * own.capacity_kwh)

    def empty_state(self, moment: float) -> State:
        return State(self.settings.floor_kwh)

    def differs(self, state: State, expected: State) -> bool:
        return abs(state.level - expected.level) > DEPARTURE * self.settings.capacity_kwh

    def held_kwh(self, state: State) -> float:
        return (state.level - self.settings.floor_kwh) * self.settings.efficiency

    def told(self, text: str, now: float) -> list[Observation]:
        capacity = self.settings.capacity_kwh
        percent = number_in(text, "%", "kwh") * (100 / capacity if text.endswith("kwh") else 1)
        if not 0 <= percent <= 100:
            raise ValueError(f"it holds from 0% to 100%, which is {capacity:g} kWh.")
        return [Observation("charge", now, now, percent)]
