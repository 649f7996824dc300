"""Checked readings and weather on the site's grid."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.metadata import written
from energy_pipeline.project import Project
from energy_pipeline.quality.readings import update_readings
from energy_pipeline.quality.weather import update_weather

TABLES = {
    "core_series": "Every series with its kind and capacity, the derived ones and the totals included.",
    "core_readings": "Readings at the site's step: as measured, as cleaned, and why they were masked.",
    "core_stops": "The stops in the maintenance log, and when each was announced.",
}


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    site, warehouse = project.site, project.warehouse

    @dg.multi_asset(
        specs=[dg.AssetSpec(name, deps=["raw_readings"], description=text) for name, text in TABLES.items()],
        group_name="quality",
    )
    def clean_readings() -> Iterator[dg.MaterializeResult]:
        redone = update_readings(project)
        yield written(warehouse, "core_series", series_redone=redone)
        yield written(warehouse, "core_readings")
        yield written(warehouse, "core_stops")

    services = {"raw_open_meteo": site.open_meteo, "raw_regional": site.regional}

    @dg.asset(deps=["raw_weather", *(name for name, used in services.items() if used)], group_name="quality")
    def core_weather() -> dg.MaterializeResult:
        """Each weather run at the site's step, with the time at which it was known."""
        return written(warehouse, "core_weather", places_redone=update_weather(project))

    return dg.Definitions(assets=[clean_readings, core_weather])
