"""Weather from Open-Meteo, and regional forecasts. Both go to raw_weather. And spot prices."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import written
from energy_pipeline.defs.runs import REFRESH, scope_of
from energy_pipeline.ingest.sources.open_meteo.fetching import OpenMeteoConnector
from energy_pipeline.ingest.sources.regional import update_regional
from energy_pipeline.ingest.store import update_prices
from energy_pipeline.site.settings import Site

OPEN_METEO = {"raw_open_meteo": "Weather runs, each with its issue time. Data by Open-Meteo.com, CC BY 4.0."}
REGIONAL = {"raw_regional": "Regional forecasts in raw_weather, as shares of each region's capacity."}
PRICES = {"raw_prices": "Day-ahead prices from files or a service, each with the time it was published."}


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    # All follow the files, so that a run whose files are refused changes nothing.
    steps = []
    if site.open_meteo:
        steps.append(step(raw_open_meteo, specs("ingest", OPEN_METEO, ["raw_readings"]), months))
    if site.regional:
        steps.append(step(raw_regional, specs("ingest", REGIONAL, ["raw_weather"])))
    if site.spot:
        steps.append(step(raw_prices, specs("ingest", PRICES, ["raw_readings"])))
    return steps


def raw_open_meteo(context: dg.AssetExecutionContext, project: ProjectResource) -> dg.MaterializeResult:
    added = OpenMeteoConnector(project.warehouse, project.site).fetch(scope_of(context, project.site))
    return dg.MaterializeResult(metadata={"dagster/table_name": "raw_weather", "rows_added": added})


def raw_regional(project: ProjectResource) -> dg.MaterializeResult:
    read = update_regional(project)
    return dg.MaterializeResult(metadata={"dagster/table_name": "raw_weather", "files_read": read})


def raw_prices(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    """A refresh may come every minute, so it asks a service only when that is due."""
    added = update_prices(project, only_if_due=context.run.job_name == REFRESH)
    # With a fixed version, so that tomorrow's prices do not make every past month's plans stale.
    yield from written(context, project, "raw_prices", "prices", new=added)
