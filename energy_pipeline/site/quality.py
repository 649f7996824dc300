"""The `balance` and `maintenance` sections: what the readings are checked against."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from energy_pipeline.site.base import Settings, Texts
from energy_pipeline.site.series import TOTALS


class Balance(Settings):
    """Total demand must equal total generation, as on an island grid. `balance: true` is short for this."""

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.01  # as a share of generation

    @model_validator(mode="before")
    @classmethod
    def _read_short_form(cls, given: Any) -> Any:
        if given is False:
            raise ValueError("leave this key out if demand and generation need not balance.")
        return {} if given is True else given

    def validate_against_site(self, site: Any, key: str) -> None:
        for kinds in TOTALS.values():
            if not any(series.kind in kinds for series in site.series.values()):
                raise ValueError(f"{key} needs a series of kind {' or '.join(kinds)}.")


class Maintenance(Settings):
    """The log of stops. A path, or a list of paths, is short for `files`."""

    files: Texts

    @model_validator(mode="before")
    @classmethod
    def _read_short_form(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given
