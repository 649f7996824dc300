"""The credit that Open-Meteo's licence asks for, and how fresh its weather is."""

from typing import Any

from energy_pipeline.ingest.sources.open_meteo.fetching import PLACE
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.sections import Section


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not site.open_meteo:
        return None
    query = "select max(issued_at) as newest from raw_weather where place = ? having newest is not null"
    return {"newest": next(iter(db.execute(query, [PLACE]).df()["newest"]), None)}


SECTION = Section("Where the weather comes from", chapter="data", order=90, build=build)
