"""Models at each cutoff, and the forecasts that they issue."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from energy_pipeline.defs.metadata import table_metadata
from energy_pipeline.defs.queues import FITTING, GPU
from energy_pipeline.defs.runs import SINGLE_RUN, scope_of
from energy_pipeline.forecast.stage.agenda import Agenda, draw_up
from energy_pipeline.forecast.stage.fit_orders import FitBatch, fit_batches, fit_orders
from energy_pipeline.forecast.stage.fit_records import record_fits
from energy_pipeline.forecast.stage.fit_work import fit_batch, needs_networks, train_batch
from energy_pipeline.forecast.stage.issue_orders import IssueBatch, issue_batches, months_due, record_issues
from energy_pipeline.forecast.stage.issue_work import issue_batch
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import scalar
from energy_pipeline.weather.loading import feed_of

FITTED = {
    "core_clusters": "The groups of months and weekdays on which each series behaves alike.",
    "core_inputs": "The inputs that were tried for each series, and how much the chosen ones matter.",
    "core_contest": "Each candidate model's cross-validated error, and the share of cells that it won.",
    "core_models": "The stored model of each forecast, series and cutoff.",
}
SOURCES = ("core_readings", "core_weather", "core_stops")


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    return dg.Definitions(assets=[_models(project, months), _forecasts(project, months)])


@dg.op(**GPU)
def train_networks(batch: FitBatch) -> FitBatch:
    """Trains a batch's networks, on a GPU if there is one. Skipped when no series asks for a network."""
    train_batch(batch)
    return batch


@dg.op(**FITTING)
def fit_models(batch: FitBatch) -> int:
    """Clusters, inputs, contest and intervals for a batch of series and cutoffs."""
    fit_batch(batch)
    return sum(len(order.files) for order in batch.orders)


@dg.op(**FITTING)
def predict(batch: IssueBatch) -> int:
    """Forecasts for a batch of issues."""
    issue_batch(batch)
    return sum(len(order.issues) for order in batch.orders)


def _models(project: Project, months: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    @dg.op(
        ins={table: dg.In(dg.Nothing) for table in SOURCES},
        out={
            "agenda": dg.Out(),
            "plain": dg.DynamicOut(),
            "networks": dg.DynamicOut(),
        },
    )
    def order_fits(context: dg.OpExecutionContext) -> Iterator[Any]:
        """Finds the models that are missing, and writes their inputs to files."""
        agenda = draw_up(project, scope_of(context, project.site), feed_of(project))
        for number, batch in enumerate(fit_batches(agenda.desk, fit_orders(agenda))):
            yield dg.DynamicOutput(batch, str(number), "networks" if needs_networks(batch) else "plain")
        yield dg.Output(agenda, "agenda")

    @dg.op(out={table: dg.Out(dg.Nothing) for table in FITTED})
    def store_fits(agenda: Agenda, plain: list, networks: list) -> Iterator[dg.Output]:
        record_fits(project, fit_orders(agenda))
        agenda.desk.clear()
        with project.warehouse.reading() as db:
            nrmse = scalar(db, "select median(nrmse) from core_models")
        figures = {"models_fitted": sum(plain + networks), "median_cross_validated_nrmse": nrmse}
        for table in FITTED:
            yield dg.Output(None, table, table_metadata(project.warehouse, table) | figures)

    @dg.graph(out={table: dg.GraphOut() for table in FITTED})
    def fit(core_readings: Any, core_weather: Any, core_stops: Any) -> dict[str, Any]:
        agenda, plain, networks = order_fits(
            core_readings=core_readings, core_weather=core_weather, core_stops=core_stops
        )
        fitted = [
            plain.map(fit_models),
            networks.map(train_networks).map(fit_models.alias("fit_beside_networks")),
        ]
        return store_fits(agenda, *(batches.collect() for batches in fitted))._asdict()

    upstream = [SOURCES, *([table] for table in FITTED)]
    return dg.AssetsDefinition.from_graph(
        fit,
        internal_asset_deps={
            table: set(map(dg.AssetKey, up)) for table, up in zip(FITTED, upstream, strict=False)
        },
        descriptions_by_output_name=FITTED,
        group_name="forecast",
        partitions_def=months,
        backfill_policy=SINGLE_RUN,
    )


def _forecasts(project: Project, months: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    @dg.op(
        ins={"core_models": dg.In(dg.Nothing)},
        out={"work": dg.Out(), "batches": dg.DynamicOut()},
    )
    def order_issues(context: dg.OpExecutionContext) -> Iterator[Any]:
        """Finds the issues that are missing or out of date, and writes their inputs to files."""
        agenda = draw_up(project, scope_of(context, project.site), feed_of(project))
        _fit_what_is_missing(project, agenda)
        due = months_due(project, agenda)
        for number, batch in enumerate(issue_batches(agenda, due)):
            yield dg.DynamicOutput(batch, str(number), "batches")
        yield dg.Output((agenda, due), "work")

    @dg.op(out=dg.Out(dg.Nothing))
    def store_issues(work: tuple, predicted: list) -> dg.Output:
        agenda, due = work
        rows = record_issues(project, agenda.scope, due)
        agenda.desk.clear()
        return dg.Output(
            None,
            metadata=table_metadata(project.warehouse, "out_forecasts")
            | {"issues_made": sum(predicted), "rows_written": rows},
        )

    @dg.graph_asset(group_name="forecast", partitions_def=months, backfill_policy=SINGLE_RUN)
    def out_forecasts(core_models: Any) -> Any:
        """The mean and quantiles of each series, part and total, for every issue."""
        work, batches = order_issues(core_models=core_models)
        return store_issues(work, batches.map(predict).collect())

    return out_forecasts


def _fit_what_is_missing(project: Project, agenda: Agenda) -> None:
    """Mostly nothing. But this asset may be materialized alone, or another run may just have read a file."""
    orders = fit_orders(agenda)
    for batch in fit_batches(agenda.desk, orders):
        train_batch(batch)
        fit_batch(batch)
    record_fits(project, orders)
