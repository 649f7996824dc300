"""Local weather: the sensors in use, the field of temperature, and its worth to the demand forecast."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import MonthlyTable
from energy_pipeline.defs.runs import scope_of
from energy_pipeline.forecasting.pipeline.completeness import require_forecasts
from energy_pipeline.site.settings import Site
from energy_pipeline.weather.loading import has_sensors

TABLES = {
    "core_sensors": "Whether the field uses each sensor at each cutoff, and why.",
    "core_fields": "The hyperparameters of the field of temperature at each cutoff.",
    "out_field": "The raw and the kriged temperature at each sensor, for every issue.",
    "out_district_temperatures": "Each district's temperature and share of consumption.",
    "out_demand_trials": "The total demand as forecast with the raw, corrected and kriged temperature.",
}


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    return (
        [step(local_weather, specs("forecasts", TABLES, ["out_forecasts"]), months)]
        if has_sensors(site)
        else []
    )


def local_weather(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    from energy_pipeline.weather.stage import WeatherStage

    scope = scope_of(context, project.site)
    with project.warehouse.reading() as db:
        require_forecasts(db, scope, scope.forecasts)
    months_done = WeatherStage(project, scope).run()
    for table in TABLES:
        yield from MonthlyTable(table).written(context, project, months_worked_on=months_done)
