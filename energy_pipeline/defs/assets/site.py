"""The settings that SQL models read."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.metadata import written
from energy_pipeline.plan.controller_files import write_plan_files
from energy_pipeline.project import Project
from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.weather.loading import has_sensors


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    site, warehouse = project.site, project.warehouse
    tables = {
        "site_settings": "The site's name, zone, step and currency, for the SQL models.",
        "site_forecasts": "The forecasts that site.yaml names.",
    }

    # These follow the ingest, so that a run whose files are refused changes nothing.
    @dg.multi_asset(
        specs=[dg.AssetSpec(name, deps=["raw_readings"], description=text) for name, text in tables.items()],
        group_name="ingest",
    )
    def site_tables() -> Iterator[dg.MaterializeResult]:
        with warehouse.transaction() as db:
            store_settings(db, site, has_sensors=has_sensors(site))
        if site.plan is None:
            write_plan_files(project)  # takes back the files of an earlier plan
        yield from (written(warehouse, table) for table in tables)

    return dg.Definitions(assets=[site_tables])
