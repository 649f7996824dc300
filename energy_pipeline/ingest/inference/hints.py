"""What the operator says of a file with the flags of `read` and `init`."""

from dataclasses import dataclass

from energy_pipeline.site.sources import Marks


@dataclass(frozen=True)
class Hints:
    timezone: str | None = None
    marks: Marks | None = None
    unit: str | None = None
    format: str | None = None
    decimal: str | None = None
    counter: bool | None = None
