"""The forecasts that the stored models issue."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import dagster as dg

from energy_pipeline.defs.assets.batches import (
    after,
    clear_scratch,
    graph_asset,
    is_of_this_run,
    run_plan,
)
from energy_pipeline.defs.assets.training import with_clusters
from energy_pipeline.defs.queues import FITTING, GPU
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata, MonthlyTable
from energy_pipeline.defs.runs import Context, redoing_upstream
from energy_pipeline.defs.staleness import FORECAST_DATA
from energy_pipeline.forecasting.pipeline.forecast_step import forecast_batches, update_forecasts
from energy_pipeline.forecasting.pipeline.forecast_work import (
    ForecastBatch,
    ask_series_models,
    forecast_batch,
)
from energy_pipeline.forecasting.pipeline.run_plan import RunPlan
from energy_pipeline.forecasting.pipeline.training_step import update_models
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records

T = TypeVar("T")

TABLES = {"out_forecasts": "The mean and quantiles of each series, part and total, for every issue."}
OF_MONTH = """
    select count(*) as "dagster/partition_row_count", count(distinct (forecast, issued_at)) as issues,
        count(distinct (forecast, issued_at)) filter (live) as live_issues
    from out_forecasts where month = ?
"""


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    return [graph_asset(forecasting, "forecasts", TABLES, site, months)]


@dg.op(ins=after("core_models", FORECAST_DATA), out={"plain": dg.DynamicOut(), "asking": dg.DynamicOut()})
def plan_forecasts(context: dg.OpExecutionContext, project: ProjectResource) -> Iterator[dg.DynamicOutput]:
    """Lists the issues that are missing or out of date."""
    for number, batch in enumerate(_with_models(context, project, forecast_batches)):
        yield dg.DynamicOutput(batch, str(number), "asking" if batch.has_series_models else "plain")


@dg.op(**GPU)
def run_series_models(context: dg.OpExecutionContext, batch: ForecastBatch) -> ForecastBatch:
    """Runs the pretrained model and others like it, on a GPU if there is one. Skipped on a site with none."""
    if is_of_this_run(context, batch.scratch):
        ask_series_models(batch)
    return batch


@dg.op(**FITTING)
def predict(context: dg.OpExecutionContext, batch: ForecastBatch) -> int:
    """Forecasts a batch of issues."""
    if is_of_this_run(context, batch.scratch):
        forecast_batch(batch)
    return sum(len(task.issues) for task in batch.tasks)


@dg.op(out={"out_forecasts": dg.Out(dg.Nothing)})
def store_forecasts(
    context: dg.OpExecutionContext, project: ProjectResource, issues: list, asked: list
) -> Iterator[Any]:
    rows = _with_models(context, project, update_forecasts)
    clear_scratch(context, run_plan(context, project))
    table = MonthlyTable("out_forecasts", _describe)
    yield from table.written(context, project, issues_made=sum(issues + asked), rows_written=rows)


@dg.graph(out={"out_forecasts": dg.GraphOut()})
def forecasting(core_models: Any, forecast_data: Any, core_series: Any, core_weather: Any) -> Any:
    plain, asking = plan_forecasts(
        core_models=core_models,
        forecast_data=forecast_data,
        core_series=core_series,
        core_weather=core_weather,
    )
    asked = asking.map(run_series_models).map(predict.alias("predict_after_series_models"))
    return store_forecasts(plain.map(predict).collect(), asked.collect())


def _with_models(context: Context, project: Project, work: Callable[[Project, RunPlan], T]) -> T:
    """Does work that reads the models of this run's plan."""
    plan = run_plan(context, project)
    return redoing_upstream(
        context,
        lambda: work(project, plan),
        core_models=lambda: with_clusters(context, project, update_models),
    )


def _describe(db: Connection, scope: Scope, month: Month) -> Metadata:
    return records(db, OF_MONTH, [month.first_day])[0]
