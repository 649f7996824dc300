"""Telling Dagster which months a change of readings or weather has made stale.

core_readings has no partitions. If monthly assets depended on it directly, each new reading would make every
month stale. They depend on two partitioned assets instead, which have no step: the masks steps observe them,
with a data version for each month.
"""

from collections.abc import Iterable

import dagster as dg

from energy_pipeline.defs.runs import Context
from energy_pipeline.forecasting.pipeline.data_versions import DataVersions
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

TRAINING_DATA, FORECAST_DATA = "training_data", "forecast_data"
ASSETS = {
    TRAINING_DATA: "The readings and weather from before each month's cutoffs. When they change, "
    "that month's clusters and models become stale.",
    FORECAST_DATA: "The readings and weather until each month's end. When they change, that month's "
    "forecasts, metrics and plans become stale.",
}
TABLES = ("core_readings", "core_weather", "core_stops")
# Dagster orders steps only by direct dependencies, so a monthly asset also depends on these two. The series
# seldom change, and the weather has the fixed version below.
STEPS_BEFORE = ("core_series", "core_weather")
BY_MONTH = "see training_data and forecast_data"
VERSION_TAG = "dagster/data_version"


def report_versions(context: Context, project: Project, months: Iterable[Month] = ()) -> None:
    """Observes each month whose version has changed, among those observed before and the given `months`."""
    with project.warehouse.reading() as db:
        versions = DataVersions.read(db, project.site)
    for name, version_of in {
        TRAINING_DATA: versions.for_training,
        FORECAST_DATA: versions.for_forecasts,
    }.items():
        tags = context.instance.event_log_storage.get_latest_tags_by_partition(
            dg.AssetKey(name), dg.DagsterEventType.ASSET_OBSERVATION, [VERSION_TAG]
        )
        for month in sorted({*months, *map(Month.parse, tags)}):
            if (version := version_of(month)) != tags.get(str(month), {}).get(VERSION_TAG):
                context.log_event(
                    dg.AssetObservation(name, partition=str(month), tags={VERSION_TAG: version})
                )
