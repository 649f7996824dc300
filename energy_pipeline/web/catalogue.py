"""The site's series as the report shows them: label, unit, colour and order."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from energy_pipeline.site.series import TOTALS
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import formats
from energy_pipeline.web.charts import Colour

ROLES = ("total", "measured", "part")
PARTS = {
    "base": "base load",
    "controllable": "controllable load",
    "produced": "output",
    "own_use": "own use",
    "rest": "the rest",
}


@dataclass(frozen=True)
class ListedSeries:
    name: str
    kind: str | None
    role: str

    @property
    def label(self) -> str:
        whole, _, suffix = self.name.rpartition(".")
        if self.role == "part" and suffix in PARTS:
            return f"{whole}, {PARTS[suffix]}"
        return formats.words(self.name) if self.role == "total" else self.name

    @property
    def is_power(self) -> bool:
        return self.kind != "sensor"

    @property
    def quantity(self) -> str:
        return "power" if self.is_power else "temperature"

    @property
    def unit(self) -> str:
        return "kW" if self.is_power else "°C"

    @property
    def colour(self) -> Colour:
        if self.name == "total_generation" or self.kind in TOTALS["total_generation"]:
            return "amber"
        return "blue" if self.is_power else "teal"


def in_display_order(db: Connection, names: Iterable[str]) -> list[ListedSeries]:
    """The named series, totals first and derived parts last. A total of a single listed series is dropped."""
    known = {
        row[0]: ListedSeries(*row)
        for row in db.execute("select series, kind, role from core_series").fetchall()
    }
    entries = {name: known.get(name, ListedSeries(name, None, "measured")) for name in names}
    for total, kinds in TOTALS.items():
        parts = [entry.name for entry in known.values() if entry.role == "measured" and entry.kind in kinds]
        if len(parts) == 1 and parts[0] in entries:
            entries.pop(total, None)
    return sorted(entries.values(), key=lambda entry: (ROLES.index(entry.role), _natural(entry.name)))


def _natural(name: str) -> str:
    """A sort key by which farm2 comes before farm10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
