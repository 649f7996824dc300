"""What the warehouse keeps of a live source's settings, so that an edit of site.yaml loses no reading."""

import itertools
from collections import Counter
from typing import Any, Self, get_args

from pydantic import BaseModel

from energy_pipeline.hashing import digest
from energy_pipeline.site.live import LiveSource
from energy_pipeline.site.live_values import LiveValue
from energy_pipeline.site.settings import Site

READER_VERSION = 1  # raise this when kept readings would be read differently


class KeptValue(BaseModel):
    settings: dict[str, Any]
    register_number: int  # among the counters that add up to its series
    is_listed: bool = True  # if not, it serves only to read again what it once gave

    @property
    def target(self) -> tuple[str, str | None]:
        return self.settings["series"], self.settings.get("quantity")


class LiveSettings(BaseModel):
    kind: str
    common: str  # a hash of the settings that bear on all values
    values: dict[str, KeptValue]  # by selector
    settings_hash: str  # it changes only if what was kept has to be read again

    @classmethod
    def of(cls, site: Site, source: LiveSource) -> Self:
        values, counts = {}, Counter[tuple[str, str]]()
        for value in source.values:
            counts[value.series, value.quantity] += 1
            # How a message is dated is settled when it arrives.
            settings = value.model_dump(mode="json", exclude={"time", "zone", "step"}, exclude_defaults=True)
            if step := getattr(value, "step", None):
                settings["step"] = f"{step.total_seconds():.0f}s"
            values[value.selector] = KeptValue(
                settings=settings, register_number=counts[value.series, value.quantity]
            )
        common = digest(READER_VERSION, source.delay, source.trust_stamps, site.grid)
        return cls(kind=source.kind, common=common, values=values, settings_hash=digest(common))

    def after(self, earlier: "LiveSettings") -> Self:
        """These settings as the successor of those. Adding a value has nothing read again."""
        own = self._numbered_as(earlier)
        gone = {name: kept for name, kept in earlier.values.items() if name not in own}
        # A new value may take over channels from a pattern, or as a pattern from a value that is gone.
        takes_over = own.keys() - earlier.values.keys() and (
            any(kept.is_listed for kept in gone.values())
            or any(set(kept.settings["series"]) & set("{*?[") for kept in earlier.values.values())
        )
        is_edited = (
            self.common != earlier.common
            or takes_over
            or any(
                kept.model_copy(update={"is_listed": True}) != own[name]
                for name, kept in earlier.values.items()
                if name in own
            )
        )
        values = own | {n: kept.model_copy(update={"is_listed": False}) for n, kept in gone.items()}
        hashed = digest(earlier.settings_hash, self.model_dump_json()) if is_edited else earlier.settings_hash
        return self.model_copy(update={"values": values, "settings_hash": hashed})

    def _numbered_as(self, earlier: "LiveSettings") -> dict[str, KeptValue]:
        """A counter keeps its register. A new one takes the first that is free, as of one that is gone."""
        numbers = {
            name: before.register_number
            for name, kept in self.values.items()
            if (before := earlier.values.get(name)) and before.target == kept.target and before.is_listed
        }
        taken = {(self.values[name].target, number) for name, number in numbers.items()}
        for name, kept in self.values.items():
            if name not in numbers:
                numbers[name] = next(n for n in itertools.count(1) if (kept.target, n) not in taken)
                taken.add((kept.target, numbers[name]))
        return {n: kept.model_copy(update={"register_number": numbers[n]}) for n, kept in self.values.items()}

    def shared_with(self, other: "LiveSettings") -> int:
        return len(self.values.keys() & other.values.keys())

    def former_values(self, source: LiveSource) -> list[LiveValue]:
        kind = get_args(type(source).model_fields["values"].annotation)[0]
        return [kind.model_validate(kept.settings) for kept in self.values.values() if not kept.is_listed]
