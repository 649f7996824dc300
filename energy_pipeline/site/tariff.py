"""The `tariff` section: what a kWh costs and earns."""

from typing import Any

from pydantic import Field

from energy_pipeline.site.base import Settings


class Tariff(Settings):
    currency: str = "EUR"
    import_: Any = Field(alias="import")
    export: Any = 0.0
    community: Any = None
