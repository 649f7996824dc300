"""A building or a tank that a heater or a heat pump keeps within a band of temperature."""

import math
from itertools import groupby

import numpy as np

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.plan.devices.contract import TIE_BREAK, Device, Interval, Rates, State, Step, number_in
from energy_pipeline.plan.devices.past import Observation, Past
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.optimisation.linear import Linear
from energy_pipeline.plan.optimisation.programme import Part
from energy_pipeline.site import devices

DEPARTURE = 0.1  # of the comfort band
NOTICED_K = 0.05  # below comfort
IMPLAUSIBLE_K = 35  # above comfort


class Heat(Device[devices.Heat]):
    """Its temperature approaches a steady one, `unheated + cop * power / loss`, exponentially."""

    modes = ("heat", "hold")
    unit = "°C"
    advice = "Heat {name} with {energy} kWh"
    requests = "a temperature like 20.5"

    @property
    def most_drawn_kw(self) -> float:
        return self.settings.power_kw

    def formulate(self, model: Part, horizon: Horizon, state: State, rates: Rates) -> Linear:
        own, count, (lowest, highest) = self.settings, len(horizon), self.settings.comfort
        kept = np.array([self._kept(end - start) for start, end, _ in horizon.intervals])
        unheated = np.array([self._unheated(outside) for *_, outside in horizon.intervals])
        # It cannot cool, so it may be as warm as a thermostat at the lower bound would leave it.
        upper = np.maximum(self._under_thermostat(horizon, state) + 1e-7, highest)
        power = model.variables("power", count, upper=own.power_kw)
        temperature = model.variables(
            "temperature",
            count + 1,
            np.append(state.level, np.full(count, -np.inf)),
            np.append(state.level, upper),
            size=10,
        )
        too_cold = model.variables("too cold", count, size=1)
        steady = unheated + own.cop / own.loss_kw_per_k * power
        model.require("heat balance", temperature[1:] == kept * temperature[:-1] + (1 - kept) * steady)
        model.require("comfort", temperature[1:] + too_cold >= lowest)
        kwh_per_kelvin_hour = (own.loss_kw_per_k + own.capacity_kwh_per_k / 24) / own.cop
        model.minimise(rates.shortfall * kwh_per_kelvin_hour * too_cold * horizon.hours)
        model.minimise(TIE_BREAK * power * horizon.hours)
        model.minimise_squares(power, TIE_BREAK * horizon.hours / own.power_kw)
        return power

    def step(self, state: State, power: float, interval: Interval) -> Step:
        (start, end, outside), own = interval, self.settings
        power, kept = min(max(power, 0), own.power_kw), self._kept(end - start)
        level = kept * state.level + (1 - kept) * (
            self._unheated(outside) + own.cop * power / own.loss_kw_per_k
        )
        below = own.comfort[0] - level
        return Step(power, level, State(level), below * (end - start) / HOUR_SECONDS * (below > NOTICED_K))

    def own_power(self, state: State, interval: Interval) -> float:
        return self._power_to(self.settings.comfort[0], state, interval)

    def obeyed_power(self, state: State, planned: Step, interval: Interval) -> float:
        return self._power_to(self.settings.target(planned.power, planned.level), state, interval)

    def state(self, past: Past, moment: float) -> State:
        if not (seen := past.anchor("temperature", moment)):
            return self.expected(past, moment)
        level = seen.value
        for start, end, segment in past.segments(seen.at, moment):
            level = segment.level_at(end) + (level - segment.level_at(start)) * self._kept(end - start)
        return State(level)

    def expected(self, past: Past, moment: float) -> State:
        segment = past.segment_at(moment)
        if segment and moment <= segment.end + HOUR_SECONDS:
            return State(segment.level_at(moment))
        return State(sum(self.settings.comfort) / 2)

    def empty_state(self, moment: float) -> State:
        return State(self.settings.comfort[0])

    def differs(self, state: State, expected: State) -> bool:
        lowest, highest = self.settings.comfort
        return abs(state.level - expected.level) > DEPARTURE * (highest - lowest)

    def held_kwh(self, state: State) -> float:
        own = self.settings
        return (min(state.level, own.comfort[1]) - own.comfort[0]) * own.capacity_kwh_per_k / own.cop

    def shortfalls(self, horizon: Horizon, state: State, steps: list[Step]) -> list[str]:
        found = []
        for is_cold, run in groupby(range(horizon.count), lambda i: steps[i].unmet > 0):
            if is_cold and (cold := list(run)):
                first, last = (self.local(horizon.edges[i]) for i in (cold[0], cold[-1] + 1))
                found.append(
                    f"{self.name} will be below {self.settings.comfort[0]:g} °C from {first} to {last}, "
                    f"at worst {min(steps[i].level for i in cold):.1f} °C."
                )
        return found

    def told(self, text: str, now: float) -> list[Observation]:
        if not -50 <= (degrees := number_in(text, "", "c", "°c", "degc")) <= 200:
            raise ValueError
        if degrees > self.settings.comfort[1] + IMPLAUSIBLE_K:
            raise ValueError("that is far above its comfort. Give it in °C.")
        return [Observation("temperature", now, now, degrees)]

    def _kept(self, seconds: float) -> float:
        """The share of its distance from the steady temperature that is left after that time."""
        return math.exp(
            -seconds / HOUR_SECONDS * self.settings.loss_kw_per_k / self.settings.capacity_kwh_per_k
        )

    def _unheated(self, outside: float) -> float:
        own = self.settings
        return (outside if own.ambient is None else own.ambient) - own.use_kw / own.loss_kw_per_k

    def _power_to(self, target: float, state: State, interval: Interval) -> float:
        kept = self._kept(interval[1] - interval[0])
        steady = (target - kept * state.level) / (1 - kept)
        return (steady - self._unheated(interval[2])) * self.settings.loss_kw_per_k / self.settings.cop

    def _under_thermostat(self, horizon: Horizon, state: State) -> np.ndarray:
        levels = []
        for interval in horizon.intervals:
            state = self.step(state, self.own_power(state, interval), interval).state
            levels.append(state.level)
        return np.array(levels)
