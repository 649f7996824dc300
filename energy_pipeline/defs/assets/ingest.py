"""Files to the raw tables, and site.yaml to the tables that SQL models read."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import written
from energy_pipeline.ingest.store import ingest
from energy_pipeline.plan.controller_files import write_plan_files
from energy_pipeline.plan.unused_lines import check_tariff
from energy_pipeline.quality.raw import READINGS, WEATHER
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import table_digest
from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.weather.loading import has_sensors

RAW = {
    "raw_readings": "Each value of the readings files, at the file's own resolution, in UTC and mean kW.",
    "raw_weather": "Each value of the weather files, with the issue time of its run.",
}
SETTINGS = {
    "site_settings": "The site's name, zone, step and currency, for the SQL models.",
    "site_holidays": "The public holidays of the site's country.",
    "site_forecasts": "The forecasts that site.yaml names.",
}


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    # The settings follow the files, so that a run whose files are refused changes nothing.
    return [
        step(raw_tables, specs("ingest", RAW, [])),
        step(site_tables, specs("ingest", SETTINGS, ["raw_readings"])),
    ]


def raw_tables(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    """One step for both tables, so that a refused source leaves the whole warehouse as it was."""
    counts = ingest(project)
    with project.warehouse.reading() as db:
        versions = {"readings": READINGS.state(db), "weather": WEATHER.state(db)}
    for section, version in versions.items():
        yield from written(context, project, f"raw_{section}", version, **counts[section])


def site_tables(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    with project.warehouse.transaction() as db:
        store_settings(db, project.site, has_sensors=has_sensors(project.site))
        check_tariff(db, project.site)
        versions = {table: table_digest(db, table) for table in SETTINGS}
    if project.site.plan is None:
        write_plan_files(project)  # removes the files of an earlier plan
    for table, version in versions.items():
        yield from written(context, project, table, version)
