"""Plans for shifting demand and running the battery, and their replay against what happened."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.metadata import written
from energy_pipeline.defs.runs import SINGLE_RUN, scope_of
from energy_pipeline.project import Project

# The further tables of a plan are written with out_plans, and named in its description.
PLANS = (
    "Shifted demand and the battery's schedule, for each planned issue and interval. Written with it: "
    "`out_plan_summaries` (status and cause), `out_plan_indicators` and `out_plan_advice`."
)
HINDSIGHT = "What really happened in each plan's span, and what perfect foresight would have done."


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    site, warehouse, plan = project.site, project.warehouse, project.site.plan
    if plan is None:
        return dg.Definitions()

    @dg.multi_asset(
        specs=[
            dg.AssetSpec(
                "out_plans", deps=["out_forecasts", "core_series", "core_readings"], description=PLANS
            ),
            dg.AssetSpec("out_plan_hindsight", deps=["out_plans", "core_readings"], description=HINDSIGHT),
        ],
        group_name="plan",
        partitions_def=months,
        backfill_policy=SINGLE_RUN,
    )
    def plans(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        from energy_pipeline.plan.controller_files import write_plan_files
        from energy_pipeline.plan.prices import PriceList
        from energy_pipeline.plan.stage import PlanStage

        statuses = PlanStage(warehouse, scope_of(context, site), plan, PriceList.of(site)).run()
        files = {"files": dg.MetadataValue.path(folder)} if (folder := write_plan_files(project)) else {}
        yield written(warehouse, "out_plans", new_plans=statuses.total(), **statuses, **files)
        yield written(warehouse, "out_plan_hindsight")

    return dg.Definitions(assets=[plans])
