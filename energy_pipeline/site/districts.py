"""The `districts` section: the areas over which local weather is averaged."""

from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat, model_validator

from energy_pipeline.errors import suggest
from energy_pipeline.site.base import Settings, Texts
from energy_pipeline.site.series import TOTALS
from energy_pipeline.stable_ids import stable_id

Position = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


@stable_id("District")
class District(Settings):
    position: Position | None = None  # latitude and longitude
    outline: Annotated[tuple[Position, ...], Field(min_length=3)] | None = None
    series: Texts = ()
    yearly_kwh: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if (self.position is None) == (self.outline is None):
            raise ValueError("give either a position, like [51.05, 3.72], or an outline of such corners.")
        if bool(self.series) == (self.yearly_kwh is not None):
            raise ValueError("give either the district's series or its yearly_kwh.")
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        if site.positions is None or not any(entry.kind == "sensor" for entry in site.series.values()):
            raise ValueError(f"{key} need series of kind sensor, and a file of their  positions:")
        for name in self.series:
            entries = [site.settings_of(name)] + [e for n, e in site.series.items() if fnmatchcase(n, name)]
            if not any(entries):
                raise ValueError(f'{key}: "{name}" is not under series. {suggest(name, site.series)}')
            if not any(entry and entry.kind in TOTALS["total_demand"] for entry in entries):
                raise ValueError(f'{key}: "{name}" is not a meter of demand. Leave it out.')

    @property
    def corners(self) -> tuple[Position, ...]:
        """A position counts as an outline of one corner."""
        return (self.position,) if self.position else self.outline or ()

    def holds(self, series: str) -> bool:
        return any(series == glob or fnmatchcase(series, glob) for glob in self.series)
