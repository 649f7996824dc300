"""The pipeline's steps from files to forecasts, one after another in this process and without Dagster.

The Python API and `compare` run them on a temporary home.
"""

from energy_pipeline.forecast.pipeline.forecast_tasks import forecast_batches, months_due, record_issues
from energy_pipeline.forecast.pipeline.forecast_work import issue_batch
from energy_pipeline.forecast.pipeline.run_plan import plan_run
from energy_pipeline.forecast.pipeline.training_records import record_fits
from energy_pipeline.forecast.pipeline.training_tasks import training_batches, training_tasks
from energy_pipeline.forecast.pipeline.training_work import fit_batch, train_batch
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.quality.weather import update_weather
from energy_pipeline.site.scope import Scope
from energy_pipeline.weather.loading import feed_of


def update_data(project: Project) -> None:
    """Ingests the site's files, and brings core_readings and core_weather up to date."""
    ingest(project)
    update_readings(project)
    update_weather(project)


def update_forecasts(project: Project, scope: Scope) -> tuple[int, int]:
    """Clusters, trains and forecasts. Returns the numbers of models fitted and of rows written."""
    plan = plan_run(project, scope, feed_of(project))
    tasks = training_tasks(plan)
    batches = training_batches(plan.scratch, tasks)
    for batch in batches:
        train_batch(batch)
        fit_batch(batch)
    record_fits(project, tasks)
    due = months_due(project, plan, tasks)
    for issues in forecast_batches(plan, due):
        issue_batch(issues)
    fitted = sum(len(task.files) for batch in batches for task in batch.orders)
    return fitted, record_issues(project, scope, due)
