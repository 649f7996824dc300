"""What the clusters, models and forecasts assets share.

Each is a graph of three ops. The first lists the batches that are due, the second does one batch and may run
on another machine, and the third stores the results. The third also does any batch that is still due. So a
run can be re-executed from any op, although the scratch folder of the run before has gone.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from energy_pipeline.defs import staleness
from energy_pipeline.defs.assets import SINGLE_RUN
from energy_pipeline.defs.runs import Context, is_in_run, scope_of
from energy_pipeline.forecasting.pipeline.due_work import plan_due_work
from energy_pipeline.forecasting.pipeline.run_plan import RunPlan, require_data
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder
from energy_pipeline.forecasting.pipeline.training_tasks import forecasting_settings
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.weather.loading import feed_of


def graph_asset(
    graph: dg.GraphDefinition,
    group: str,
    tables: Mapping[str, str],
    site: Site,
    months: dg.PartitionsDefinition,
) -> dg.AssetsDefinition:
    """The graph's inputs and outputs are named for the assets that they stand for."""
    return dg.AssetsDefinition.from_graph(
        graph,
        keys_by_output_name={table: dg.AssetKey(table) for table in tables},
        descriptions_by_output_name=tables,
        code_versions_by_output_name=dict.fromkeys(tables, forecasting_settings(site)),
        group_name=group,
        partitions_def=months,
        backfill_policy=SINGLE_RUN,
        can_subset=True,
    )


def after(*upstream: str) -> dict[str, dg.In]:
    """An op's `ins`, for assets that it reads from the warehouse."""
    return {name: dg.In(dg.Nothing) for name in (*upstream, *staleness.STEPS_BEFORE)}


def run_plan(context: Context, project: Project) -> RunPlan:
    """The first op of a run to ask makes it, so that all of them see the same readings."""
    scratch = ScratchFolder.of_run(project.home, context.run.run_id)
    if not scratch.has("plan"):
        scope = scope_of(context, project.site)
        staleness.report_versions(context, project, scope.months)
        require_data(project)
        scratch.save("plan", plan_due_work(project, scope, feed_of(project), scratch))
    return scratch.load("plan")


def fan_out(batches: Sequence[Any]) -> Iterator[dg.DynamicOutput]:
    return (dg.DynamicOutput(batch, str(number)) for number, batch in enumerate(batches))


def is_of_this_run(context: Context, scratch: ScratchFolder) -> bool:
    """A re-execution is handed the batches of the run before, and leaves them to the op that stores."""
    return scratch.folder.name.startswith(context.run.run_id)


def clear_scratch(context: Context, plan: RunPlan, *unless_selected: str) -> None:
    """Unless a later step of this run will read it."""
    if not any(is_in_run(context, asset) for asset in unless_selected):
        plan.scratch.clear()
