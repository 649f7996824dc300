"""The sensors' verdicts, the field of temperature, and what it is worth to the demand forecast."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.metadata import written
from energy_pipeline.defs.runs import SINGLE_RUN, scope_of
from energy_pipeline.project import Project
from energy_pipeline.weather.loading import has_sensors

# Each table with what it rests on.
TABLES = {
    "core_sensors": (["out_forecasts"], "Whether the field uses each sensor at each cutoff, and why."),
    "core_fields": (["core_sensors"], "The hyperparameters of the field of temperature at each cutoff."),
    "out_field": (["core_fields"], "The raw and the kriged temperature at each sensor, for every issue."),
    "out_district_temperatures": (["core_fields"], "Each district's temperature and share of consumption."),
    "out_demand_trials": (
        ["out_district_temperatures"],
        "The total demand as forecast with the raw, the corrected and the kriged temperature.",
    ),
}


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    if not has_sensors(project.site):
        return dg.Definitions()

    @dg.multi_asset(
        specs=[dg.AssetSpec(table, deps=deps, description=text) for table, (deps, text) in TABLES.items()],
        group_name="weather",
        partitions_def=months,
        backfill_policy=SINGLE_RUN,
    )
    def local_weather(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        from energy_pipeline.weather.stage import WeatherStage

        months_done = WeatherStage(project, scope_of(context, project.site)).run()
        for table in TABLES:
            yield written(project.warehouse, table, months_worked_on=months_done)

    return dg.Definitions(assets=[local_weather])
