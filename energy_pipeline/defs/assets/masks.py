"""Masked readings and weather at the site's step."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs import staleness
from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.assets.checks import checks_for_run
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import written
from energy_pipeline.defs.runs import redoing_upstream
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.quality.weather import update_weather
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import table_digest

READINGS = {
    "core_series": "Every series with its kind and capacity, the derived ones and the totals included.",
    "core_readings": "Readings at the site's step: as measured, as cleaned, and why they were masked.",
    "core_stops": "The stops in the maintenance log, and when each was announced.",
}
WEATHER = {"core_weather": "Each weather run at the site's step, with the time at which it was known."}


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    services = {"raw_open_meteo": site.open_meteo, "raw_regional": site.regional}
    raw_weather = ["raw_weather", *(name for name, used in services.items() if used)]
    monthly = specs("masks", staleness.ASSETS, staleness.TABLES, partitions_def=months)
    return [
        step(mask_readings, specs("masks", READINGS, ["raw_readings", "core_checks"])),
        step(core_weather, specs("masks", WEATHER, raw_weather)),
        dg.AssetsDefinition(specs=monthly),
    ]


def mask_readings(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    redone = redoing_upstream(
        context, lambda: update_readings(project), core_checks=lambda: checks_for_run(context, project)
    )
    staleness.report_versions(context, project)
    with project.warehouse.reading() as db:
        versions = {table: table_digest(db, table) for table in READINGS}
    for table, version in versions.items():
        yield from written(context, project, table, version, series_redone=redone)


def core_weather(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    redone = update_weather(project)
    staleness.report_versions(context, project)
    yield from written(context, project, "core_weather", staleness.BY_MONTH, places_redone=redone)
