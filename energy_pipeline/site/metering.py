"""How a site's meters add up, where some lie behind others and some measure a planned device."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from energy_pipeline.site.series import TOTALS, Series

REMAINING = "remaining_demand"  # the total demand less the planned devices' meters
REST = "rest"  # the suffix of a meter without the devices and plants behind it

Signs = dict[str, int]  # by measured series, 1 or -1


@dataclass(frozen=True)
class Metering:
    entry_of: Callable[[str], Series | None]
    device_meters: Collection[str]

    def outer(self, name: str) -> list[str]:
        """The meters that this one lies behind, the nearest first."""
        found: list[str] = []
        while (entry := self.entry_of(name)) and entry.part_of and entry.part_of not in found:
            found.append(name := entry.part_of)
        return found

    def top(self, name: str) -> str:
        return (self.outer(name) or [name])[-1]

    def is_demand(self, name: str) -> bool:
        return self._counts_in(name, "total_demand")

    def is_plant(self, name: str) -> bool:
        """False for a part of another plant."""
        return self._counts_in(name, "total_generation") and all(map(self.is_demand, self.outer(name)))

    def totals(self, measured: Iterable[str]) -> dict[str, Signs]:
        """The measured series of each total. A meter has netted the plants behind it, so they are added."""
        names = self._with_their_top(measured)
        plants = [name for name in names if self.is_plant(name)]
        demand = {name: 1 for name in names if self.is_demand(name) and not self.outer(name)}
        demand |= {name: 1 for name in plants if self.outer(name)}
        totals = {"total_demand": demand, "total_generation": dict.fromkeys(plants, 1)}
        if self.device_meters:
            own = [name for name in names if name in self.device_meters]
            totals[REMAINING] = {name: sign for name, sign in demand.items() if name not in own}
            totals[REMAINING] |= {name: -1 for name in own if self.outer(name)}
        return totals

    def rests(self, measured: Iterable[str]) -> dict[str, Signs]:
        """The same for the rest of each meter that has devices or plants behind it, by that meter."""
        rests: dict[str, Signs] = {}
        for name in self._with_their_top(measured):
            if self.outer(name) and (self.is_plant(name) or name in self.device_meters):
                rests.setdefault(top := self.top(name), {top: 1})[name] = 1 if self.is_plant(name) else -1
        return rests

    def forecast_parts(self, forecast: Collection[str]) -> dict[str, list[str]]:
        """Which of the series that are `forecast` add up to each total's forecast."""
        totals, rests = self.totals(forecast), self.rests(forecast)
        rests = {top: signs for top, signs in rests.items() if f"{top}.{REST}" in forecast}
        parts = {total: list(signs) for total, signs in totals.items()}
        for top, signs in rests.items():
            has_plants = any(map(self.is_plant, signs))
            for total in totals.keys() & ({REMAINING, "total_demand"} if has_plants else {REMAINING}):
                devices = [name for name, sign in signs.items() if sign < 0 and total != REMAINING]
                parts[total] = [*(n for n in parts[total] if n not in signs), f"{top}.{REST}", *devices]
        return {
            total: sorted(name for name in names if totals[total].get(name, 1) > 0)
            for total, names in parts.items()
        }

    def check(self, name: str, entry: Series) -> None:
        """Raises ValueError if that entry of `series` cannot be a part of what it names."""
        if entry.part_of is None:
            return
        place, outer = f'series.{name}: part_of "{entry.part_of}"', self.entry_of(entry.part_of)
        if outer is None or set(entry.part_of) & set("*?["):
            raise ValueError(f"{place} does not name a meter under series.")
        if self.entry_of(self.top(entry.part_of)).part_of:  # type: ignore[union-attr]
            raise ValueError(f"{place} leads in a circle. The outermost meter is a part of none.")
        is_demand = entry.kind in TOTALS["total_demand"]
        if "sensor" in (entry.kind, outer.kind) or (is_demand and not self.is_demand(entry.part_of)):
            raise ValueError(f"{place}: a series of the kind {entry.kind} cannot be a part of {outer.kind}.")
        devices = [n for n in (entry.part_of, *self.outer(entry.part_of)) if n in self.device_meters]
        if devices and (not is_demand or name in self.device_meters):
            raise ValueError(f'{place}: "{devices[0]}" is the meter of one device, so it can hold no other.')

    def _counts_in(self, name: str, total: str) -> bool:
        return bool((entry := self.entry_of(name)) and entry.kind in TOTALS[total])

    def _with_their_top(self, names: Iterable[str]) -> list[str]:
        """A sub-meter counts for nothing until its outermost meter has readings."""
        given = set(names)
        return sorted(name for name in given if self.top(name) in given)
