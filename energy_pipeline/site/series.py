"""The `series` section: what each measured series is."""

from typing import Literal, Self

from pydantic import PositiveFloat, model_validator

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
    part_of: str | None = None  # the meter that has measured this one's power too
    curtailable: bool = False

    @model_validator(mode="after")
    def _check_curtailable(self) -> Self:
        if self.curtailable and self.kind not in TOTALS["total_generation"]:
            raise ValueError("only a plant is curtailable: a series of the kind solar, wind or generation.")
        return self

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
