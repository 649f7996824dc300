"""Weather from Open-Meteo, and regional forecasts. Both go to raw_weather."""

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.runs import scope_of
from energy_pipeline.ingest.sources.open_meteo.fetching import update_open_meteo
from energy_pipeline.ingest.sources.regional import update_regional
from energy_pipeline.site.settings import Site

OPEN_METEO = {"raw_open_meteo": "Weather runs, each with its issue time. Data by Open-Meteo.com, CC BY 4.0."}
REGIONAL = {"raw_regional": "Regional forecasts in raw_weather, as shares of each region's capacity."}


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    # Both follow the files, so that a run whose files are refused changes nothing.
    steps = []
    if site.open_meteo:
        steps.append(step(raw_open_meteo, specs("ingest", OPEN_METEO, ["raw_readings"]), months))
    if site.regional:
        steps.append(step(raw_regional, specs("ingest", REGIONAL, ["raw_weather"])))
    return steps


def raw_open_meteo(context: dg.AssetExecutionContext, project: ProjectResource) -> dg.MaterializeResult:
    added = update_open_meteo(project.warehouse, scope_of(context, project.site))
    return dg.MaterializeResult(metadata={"dagster/table_name": "raw_weather", "rows_added": added})


def raw_regional(project: ProjectResource) -> dg.MaterializeResult:
    read = update_regional(project)
    return dg.MaterializeResult(metadata={"dagster/table_name": "raw_weather", "files_read": read})
