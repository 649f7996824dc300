"""The credit that a price service asks for, and how far its prices reach."""

from typing import Any

from energy_pipeline.ingest.sources.prices.fetching import credit_of
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web.sections import Section


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not (credit := credit_of(db, site)):
        return None
    return {"credit": credit, "until": scalar(db, "select max(ends_at) from raw_prices")}


SECTION = Section("Where the prices come from", chapter="data", order=91, build=build)
