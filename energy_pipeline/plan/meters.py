"""Which measured series make up the demand and the generation that plans work with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from energy_pipeline.site.metering import REMAINING
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection


@dataclass(frozen=True)
class Meters:
    site: Site
    measured: list[str]
    plant_factors: Mapping[str, float] = field(
        default_factory=dict
    )  # for a what-if: each plant's size over its own

    @classmethod
    def of(cls, db: Connection, site: Site) -> Self:
        query = "select series from core_series where role = 'measured' order by series"
        return cls(site, [name for (name,) in db.execute(query).fetchall()])

    @property
    def are_all_measured(self) -> bool:
        """False if a plant has a regional forecast but no meter, so the meters miss part of the flow."""
        return set(self.site.stand_ins) <= set(self.measured)

    def register(self, db: Connection) -> None:
        """As the table `meters`, with the factor by which each series counts in each total."""
        totals, rows = self.site.metering.totals({*self.measured, *self.site.stand_ins}), []
        demand, plants = totals.get(REMAINING, totals["total_demand"]), totals["total_generation"]
        for name in sorted(demand.keys() | plants.keys()):
            size = self.plant_factors.get(name, 1.0) * (name in plants)
            added = size - (name in plants)
            rows.append(
                (name, demand.get(name, 0), size, size * self.site.require_series(name).curtailable, added)
            )
        columns = {"series": "str", "demand": int, "generation": float, "curtailable": float, "added": float}
        db.register("meters", pd.DataFrame(rows, columns=list(columns)).astype(columns))
