"""Each series' clusters of months and weekdays, at each cutoff."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from energy_pipeline.defs.assets.batches import (
    after,
    clear_scratch,
    fan_out,
    graph_asset,
    is_of_this_run,
    run_plan,
)
from energy_pipeline.defs.queues import FITTING
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata, MonthlyTable, as_table
from energy_pipeline.defs.staleness import TRAINING_DATA
from energy_pipeline.forecasting.pipeline.clustering_step import (
    cluster_batch,
    clustering_batches,
    update_clusters,
)
from energy_pipeline.forecasting.pipeline.completeness import has_all_clusters
from energy_pipeline.forecasting.pipeline.training_tasks import TrainingBatch
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

TABLES = {"core_clusters": "The groups of months and weekdays on which each series behaves alike."}
OF_MONTH = """
    select forecast, series, strftime(timezone($zone, cutoff), '%Y-%m-%d %H:%M') as local_cutoff,
        count(distinct cluster) as clusters, method
    from core_clusters where cutoff >= $start and cutoff < $end group by all order by all
"""


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    return [graph_asset(clustering, "clusters", TABLES, site, months)]


@dg.op(ins=after(TRAINING_DATA), out=dg.DynamicOut())
def plan_clustering(context: dg.OpExecutionContext, project: ProjectResource) -> Iterator[dg.DynamicOutput]:
    """Lists the series and cutoffs whose clusters are missing or out of date."""
    yield from fan_out(clustering_batches(project, run_plan(context, project)))


@dg.op(**FITTING)
def find_clusters(context: dg.OpExecutionContext, batch: TrainingBatch) -> int:
    """Clusters a batch of series."""
    if is_of_this_run(context, batch.scratch):
        cluster_batch(batch)
    return batch.series_count


@dg.op(out={"core_clusters": dg.Out(dg.Nothing)})
def store_clusters(context: dg.OpExecutionContext, project: ProjectResource, counts: list) -> Iterator[Any]:
    update_clusters(project, plan := run_plan(context, project))
    clear_scratch(context, plan, "core_models", "out_forecasts")
    table = MonthlyTable("core_clusters", _describe, has_all_clusters)
    yield from table.written(context, project, series_clustered=sum(counts))


@dg.graph(out={"core_clusters": dg.GraphOut()})
def clustering(training_data: Any, core_series: Any, core_weather: Any) -> Any:
    batches = plan_clustering(training_data=training_data, core_series=core_series, core_weather=core_weather)
    return store_clusters(batches.map(find_clusters).collect())


def _describe(db: Connection, scope: Scope, month: Month) -> Metadata:
    zone = scope.site.timezone
    rows = db.execute(OF_MONTH, {"zone": zone, "start": month.start(zone), "end": month.end(zone)}).df()
    return {"clusters": as_table(rows)} if len(rows) else {}
