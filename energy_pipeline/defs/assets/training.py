"""Each series' model at each cutoff, and how it was chosen."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import dagster as dg

from energy_pipeline.defs.assets.batches import after, clear_scratch, graph_asset, is_of_this_run, run_plan
from energy_pipeline.defs.queues import FITTING, GPU
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata, MonthlyTable, as_table, by_series
from energy_pipeline.defs.runs import Context, redoing_upstream
from energy_pipeline.defs.staleness import TRAINING_DATA
from energy_pipeline.forecasting.pipeline.clustering_step import update_clusters
from energy_pipeline.forecasting.pipeline.completeness import has_all_models
from energy_pipeline.forecasting.pipeline.run_plan import RunPlan
from energy_pipeline.forecasting.pipeline.training_step import training_batches, update_models
from energy_pipeline.forecasting.pipeline.training_tasks import TrainingBatch
from energy_pipeline.forecasting.pipeline.training_work import fit_batch, needs_networks, train_batch
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

T = TypeVar("T")

TABLES = {
    "core_inputs": "The features that were tried for each series, and how much the selected ones matter.",
    "core_contest": "Model selection: each candidate's cross-validated error, and its share of the cells.",
    "core_models": "The stored model of each forecast, series and cutoff.",
}
OF_MONTH = """
    select forecast, series, strftime(timezone($zone, cutoff), '%Y-%m-%d %H:%M') as local_cutoff,
        coalesce(winner, 'none') as winner, nrmse as cross_validated_nrmse, examples, fallback
    from core_models left join (
        select forecast, series, cutoff, arg_max(candidate, (won, candidate)) as winner
        from core_contest where cutoff >= $start and cutoff < $end group by all
    ) using (forecast, series, cutoff)
    where cutoff >= $start and cutoff < $end order by all
"""


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    return [graph_asset(training, "training", TABLES, site, months)]


@dg.op(ins=after("core_clusters", TRAINING_DATA), out={"plain": dg.DynamicOut(), "networks": dg.DynamicOut()})
def plan_training(context: dg.OpExecutionContext, project: ProjectResource) -> Iterator[dg.DynamicOutput]:
    """Lists the models that are missing or out of date, with their stored clusters."""
    for number, batch in enumerate(with_clusters(context, project, training_batches)):
        yield dg.DynamicOutput(batch, str(number), "networks" if needs_networks(batch) else "plain")


@dg.op(**GPU)
def train_networks(context: dg.OpExecutionContext, batch: TrainingBatch) -> TrainingBatch:
    """Trains a batch's networks and tries its series models, on a GPU if there is one."""
    if is_of_this_run(context, batch.scratch):
        train_batch(batch)
    return batch


@dg.op(**FITTING)
def fit_models(context: dg.OpExecutionContext, batch: TrainingBatch) -> int:
    """Feature selection, model selection and calibration for a batch of series."""
    if is_of_this_run(context, batch.scratch):
        fit_batch(batch)
    return batch.series_count


@dg.op(out={table: dg.Out(dg.Nothing, is_required=False) for table in TABLES})
def store_models(
    context: dg.OpExecutionContext, project: ProjectResource, plain: list, networks: list
) -> Iterator[Any]:
    with_clusters(context, project, update_models)
    clear_scratch(context, run_plan(context, project), "out_forecasts")
    for name in ("core_inputs", "core_contest"):
        yield from MonthlyTable(name, is_complete=has_all_models).written(context, project)
    table = MonthlyTable("core_models", _describe, has_all_models)
    yield from table.written(context, project, models_fitted=sum(plain + networks))


@dg.graph(out={table: dg.GraphOut() for table in TABLES})
def training(core_clusters: Any, training_data: Any, core_series: Any, core_weather: Any) -> Any:
    plain, networks = plan_training(
        core_clusters=core_clusters,
        training_data=training_data,
        core_series=core_series,
        core_weather=core_weather,
    )
    after_networks = networks.map(train_networks).map(fit_models.alias("fit_after_networks"))
    return store_models(plain.map(fit_models).collect(), after_networks.collect())._asdict()


def with_clusters(context: Context, project: Project, work: Callable[[Project, RunPlan], T]) -> T:
    """Does work that reads the clusters of this run's plan."""
    plan = run_plan(context, project)
    return redoing_upstream(
        context, lambda: work(project, plan), core_clusters=lambda: update_clusters(project, plan)
    )


def _describe(db: Connection, scope: Scope, month: Month) -> Metadata:
    zone = scope.site.timezone
    rows = db.execute(OF_MONTH, {"zone": zone, "start": month.start(zone), "end": month.end(zone)}).df()
    return {"winners": as_table(rows)} | by_series(rows, "cross_validated_nrmse") if len(rows) else {}
