"""The settings that SQL models read."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.metadata import written
from energy_pipeline.plan.handover import hand_over
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.leftovers import clear_leftovers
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
        currency = site.tariff.currency if site.tariff else None
        with warehouse.transaction() as db:
            db.execute("delete from site_settings; delete from site_forecasts")
            settings = [site.name, site.timezone, site.grid.seconds, currency]
            db.execute("insert into site_settings values (?, ?, ?, ?)", settings)
            for name, forecast in site.forecasts.items():
                db.execute("insert into site_forecasts values (?, ?)", [name, forecast.horizon == site.step])
            for section in _absent_sections(site):
                clear_leftovers(db, section)
        if site.plan is None:
            hand_over(project)  # takes back the files of an earlier plan
        yield from (written(warehouse, table) for table in tables)

    return dg.Definitions(assets=[site_tables])


def _absent_sections(site: Site) -> list[str]:
    sections = {"plan": site.plan, "community": site.community, "market": site.market}
    return [name for name, found in (sections | {"sensors": has_sensors(site)}).items() if not found]
