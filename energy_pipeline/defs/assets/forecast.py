"""Models at each cutoff, and the forecasts that they issue."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg

from energy_pipeline.defs.metadata import table_metadata
from energy_pipeline.defs.queues import FITTING, GPU
from energy_pipeline.defs.runs import SINGLE_RUN, scope_of
from energy_pipeline.forecast.pipeline.forecast_tasks import (
    ForecastBatch,
    MonthDue,
    forecast_batches,
    months_due,
    record_issues,
)
from energy_pipeline.forecast.pipeline.forecast_work import issue_batch
from energy_pipeline.forecast.pipeline.run_plan import RunPlan, plan_run
from energy_pipeline.forecast.pipeline.training_records import record_fits
from energy_pipeline.forecast.pipeline.training_tasks import (
    TrainingBatch,
    TrainingTask,
    training_batches,
    training_tasks,
)
from energy_pipeline.forecast.pipeline.training_work import fit_batch, needs_networks, train_batch
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import scalar
from energy_pipeline.weather.loading import feed_of

FITTED = {
    "core_clusters": "The groups of months and weekdays on which each series behaves alike.",
    "core_inputs": "The inputs that were tried for each series, and how much the chosen ones matter.",
    "core_contest": "Each candidate model's cross-validated error, and the share of cells that it won.",
    "core_models": "The stored model of each forecast, series and cutoff.",
}
TABLES = FITTED | {"out_forecasts": "The mean and quantiles of each series, part and total, for every issue."}
SOURCES = ("core_readings", "core_weather", "core_stops")


@dataclass(frozen=True)
class Work:
    plan: RunPlan
    fits: list[TrainingTask]
    due: list[MonthDue]


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    return dg.Definitions(assets=[_forecasting(project, months)])


@dg.op(**GPU)
def train_networks(batch: TrainingBatch) -> TrainingBatch:
    """Trains a batch's networks, on a GPU if there is one. Skipped when no series asks for a network."""
    train_batch(batch)
    return batch


@dg.op(**FITTING)
def fit_models(batch: TrainingBatch) -> int:
    """Clusters, inputs, contest and intervals for a batch of series and cutoffs."""
    fit_batch(batch)
    return sum(len(order.files) for order in batch.orders)


@dg.op(**FITTING)
def predict(batch: ForecastBatch) -> int:
    """Forecasts for a batch of issues."""
    issue_batch(batch)
    return sum(len(order.issues) for order in batch.orders)


def _forecasting(project: Project, months: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    """Models and forecasts in one graph, so that the readings are loaded once and both rest on the same."""

    @dg.op(
        ins={table: dg.In(dg.Nothing) for table in SOURCES},
        out={"work": dg.Out(), "plain": dg.DynamicOut(), "networks": dg.DynamicOut()},
    )
    def order_work(context: dg.OpExecutionContext) -> Iterator[Any]:
        """Finds the models and issues that are missing or out of date, and writes their inputs to files."""
        plan = plan_run(project, scope_of(context, project.site), feed_of(project), context.run.run_id)
        fits = training_tasks(plan)
        for number, batch in enumerate(training_batches(plan.scratch, fits)):
            yield dg.DynamicOutput(batch, str(number), "networks" if needs_networks(batch) else "plain")
        yield dg.Output(Work(plan, fits, months_due(project, plan, fits)), "work")

    @dg.op(out={"batches": dg.DynamicOut(), **{t: dg.Out(dg.Nothing, is_required=False) for t in FITTED}})
    def store_fits(context: dg.OpExecutionContext, work: Work, plain: list, networks: list) -> Iterator[Any]:
        record_fits(project, work.fits)
        with project.warehouse.reading() as db:
            nrmse = scalar(db, "select median(nrmse) from core_models")
        figures = {"models_fitted": sum(plain + networks), "median_cross_validated_nrmse": nrmse}
        for table in FITTED:
            if dg.AssetKey(table) in context.selected_asset_keys:
                yield dg.Output(None, table, table_metadata(project.warehouse, table) | figures)
        for number, batch in enumerate(forecast_batches(work.plan, work.due)):
            yield dg.DynamicOutput(batch, str(number), "batches")

    @dg.op(out=dg.Out(dg.Nothing))
    def store_issues(work: Work, predicted: list) -> dg.Output:
        figures = {
            "issues_made": sum(predicted),
            "rows_written": record_issues(project, work.plan.scope, work.due),
        }
        work.plan.scratch.clear()
        return dg.Output(None, metadata=table_metadata(project.warehouse, "out_forecasts") | figures)

    @dg.graph(out={table: dg.GraphOut() for table in TABLES})
    def forecasting(core_readings: Any, core_weather: Any, core_stops: Any) -> dict[str, Any]:
        work, plain, networks = order_work(
            core_readings=core_readings, core_weather=core_weather, core_stops=core_stops
        )
        fitted = [
            plain.map(fit_models),
            networks.map(train_networks).map(fit_models.alias("fit_beside_networks")),
        ]
        stored = store_fits(work, *(batches.collect() for batches in fitted))._asdict()
        return stored | {"out_forecasts": store_issues(work, stored.pop("batches").map(predict).collect())}

    upstream = [SOURCES, *([table] for table in TABLES)]
    return dg.AssetsDefinition.from_graph(
        forecasting,
        internal_asset_deps={
            table: set(map(dg.AssetKey, up)) for table, up in zip(TABLES, upstream, strict=False)
        },
        descriptions_by_output_name=TABLES,
        group_name="forecast",
        partitions_def=months,
        backfill_policy=SINGLE_RUN,
        can_subset=True,
    )
