"""The pipeline's steps from files to forecasts, one after another in this process and without Dagster.

The Python API and `compare` run them on a temporary home.
"""

from datetime import datetime

from energy_pipeline.forecasting.pipeline import forecast_step
from energy_pipeline.forecasting.pipeline.clustering_step import update_clusters
from energy_pipeline.forecasting.pipeline.due_work import plan_due_work
from energy_pipeline.forecasting.pipeline.run_plan import require_data
from energy_pipeline.forecasting.pipeline.scratch import temporary_scratch
from energy_pipeline.forecasting.pipeline.training_step import update_models
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.quality.weather import update_weather
from energy_pipeline.site.scope import Scope
from energy_pipeline.weather.loading import feed_of


def update_data(project: Project, arrived_at: datetime | None = None) -> None:
    """Ingests and checks the site's files, and brings core_readings and core_weather up to date."""
    ingest(project, arrived_at)
    run_checks(project)
    update_readings(project)
    update_weather(project)


def update_forecasts(project: Project, scope: Scope) -> tuple[int, int]:
    """Clusters, trains and forecasts. Returns the numbers of models fitted and of rows written."""
    require_data(project)
    with temporary_scratch(project.home) as scratch:
        plan = plan_due_work(project, scope, feed_of(project), scratch)
        update_clusters(project, plan)
        return update_models(project, plan), forecast_step.update_forecasts(project, plan)
