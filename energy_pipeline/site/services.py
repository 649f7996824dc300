"""The `open_meteo` and `regional` sections: inputs that come from beyond the site."""

from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, PositiveFloat, field_validator, model_validator

from energy_pipeline.errors import suggest
from energy_pipeline.site.base import Duration, ServerUrl, Settings, Texts, Timeout
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.sources import Source
from energy_pipeline.stable_ids import stable_id


class OpenMeteo(Settings):
    url: ServerUrl | None = None  # of a self-hosted server
    delay: Annotated[Duration, Field(le=timedelta(days=1))] = timedelta(hours=7)  # until a run is public
    timeout: Timeout = timedelta(seconds=20)

    @model_validator(mode="wrap")
    @classmethod
    def _read_switch(cls, given: Any, handler: ModelWrapValidatorHandler[Any]) -> Any:
        if not isinstance(given, bool | dict | cls):
            raise ValueError("write true, false, or options such as {timeout: 30s}.")
        return None if given is False else handler({} if given is True else given)

    @field_validator("url")
    @classmethod
    def _without_route(cls, url: str | None) -> str | None:
        return url and url.removesuffix("/v1/forecast")

    def validate_against_site(self, site: Any, key: str) -> None:
        if site.latitude is None:
            raise ValueError(f"{key} needs the site's position. Add its latitude and longitude.")


@stable_id("Regional")
class Regional(Source):
    """A forecast of one region's wind or solar power."""

    capacity_kw: PositiveFloat
    stands_in_for: Texts = ()

    @model_validator(mode="after")
    def _check_one_power(self) -> Self:
        if len(self.values) > 1 or "{" in self.values[0].name:
            raise ValueError("an entry has one capacity, so give it one value with a fixed place.")
        if self.values[0].quantity != "power":
            raise ValueError("a regional forecast is a power or an energy. Leave out quantity.")
        return self

    @property
    def places(self) -> tuple[str, ...]:
        """The places under which the forecast is stored: the region, and each series in `stands_in_for`."""
        return tuple(dict.fromkeys([self.values[0].name, *self.stands_in_for]))

    def validate_against_site(self, site: Any, key: str) -> None:
        super().validate_against_site(site, key)
        for name in self.stands_in_for:
            series = site.series.get(name)
            if series is None or any(mark in name for mark in "*?["):
                listed = suggest(name, site.series.keys() - {name})
                raise ValueError(f'{key}: stands_in_for needs "{name}" listed by name under series. {listed}')
            if series.capacity_kw is None or series.kind not in TOTALS["total_generation"]:
                raise ValueError(
                    f'{key}: to stand in for "{name}", that series needs a capacity_kw, '
                    "and the kind solar, wind or generation."
                )
        for place in self.places:
            if sum(place in other.places for other in site.regional) > 1:
                raise ValueError(
                    f'{key}: two entries are for "{place}". Keep one, or give each its own place.'
                )
