"""The `series` section: what each measured series is."""

from typing import Literal

from pydantic import PositiveFloat

from energy_pipeline.site.base import Settings
from energy_pipeline.site.modelling import Effort, ModelNames
from energy_pipeline.stable_ids import stable_id

Kind = Literal["demand", "net", "solar", "wind", "generation", "sensor"]

TOTALS: dict[str, tuple[Kind, ...]] = {
    "total_demand": ("demand", "net"),
    "total_generation": ("solar", "wind", "generation"),
}


@stable_id("Series")
class Series(Settings):
    kind: Kind
    capacity_kw: PositiveFloat | None = None
    split_controllable: bool = False
    effort: Effort | None = None
    models: ModelNames | None = None

    @property
    def quantity(self) -> str:
        """The quantity that is forecast."""
        return "temperature" if self.kind == "sensor" else "power"

    @property
    def parts(self) -> tuple[str, ...]:
        """The suffixes of the series derived from this one."""
        if self.split_controllable:
            return ("base", "controllable")
        return ("produced", "own_use") if self.kind == "wind" else ()
