"""Plans for shifting demand and running devices, and their replay against what happened."""

import logging
from collections.abc import Iterator
from typing import Any

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata, MonthlyTable
from energy_pipeline.defs.runs import REFRESH, partition_months, scope_of
from energy_pipeline.defs.staleness import FORECAST_DATA
from energy_pipeline.forecasting.pipeline.completeness import require_forecasts
from energy_pipeline.hashing import digest
from energy_pipeline.plan.controller_files import write_plan_files
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection

log = logging.getLogger(__name__)
PLANS = {
    "out_plans": "Shifted demand and the devices' power, for each planned issue and interval. "
    "Written with it: `out_device_plans`, `out_plan_summaries` (status and cause), `out_plan_indicators` "
    "and `out_plan_advice`."
}
HINDSIGHT = {
    "out_plan_hindsight": "What was measured in each plan's span, and what foresight would have done. "
    "Written with it: `out_plan_replay`, the plans in closed loop."
}
REPLANS = {
    "replans": "Takes in the plans that were made between runs, and makes one more in `out_plans` if none is "
    "running, or if the prices, the settings or a device's state have changed."
}
BY_STATUS = "select 'plans: ' || status, count(*) from out_plan_summaries where month = ? group by status"


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    if site.plan is None:
        return []
    data, version = [FORECAST_DATA, "core_series"], digest(site.plan, site.tariff)
    data += ["raw_prices"] if site.spot else []
    return [
        step(replans, specs("plans", REPLANS, ["out_plans", *data])),
        step(out_plans, specs("plans", PLANS, ["out_forecasts", *data], code_version=version), months),
        step(
            out_plan_hindsight, specs("plans", HINDSIGHT, ["out_plans", *data], code_version=version), months
        ),
    ]


# The planner is imported inside the steps, so that loading the definitions does not load its solvers.
def out_plans(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    from energy_pipeline.plan.issues import has_all_plans
    from energy_pipeline.plan.stage import PlanStage

    scope = scope_of(context, project.site)
    stage = PlanStage.of(project.warehouse, scope)
    with project.warehouse.reading() as db:
        require_forecasts(db, scope, [stage.plan.forecast])
    if not (statuses := stage.make_plans()) and stage.plan.forecast in scope.forecasts:
        log.info("No issue was planned: each has its plan already, or has no forecast.")
    files: Metadata = (
        {"files": dg.MetadataValue.path(folder)} if (folder := write_plan_files(project)) else {}
    )
    table = MonthlyTable("out_plans", _describe, has_all_plans)
    yield from table.written(context, project, new_plans=statuses.total(), **files)


def out_plan_hindsight(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    from energy_pipeline.plan.issues import has_all_plans
    from energy_pipeline.plan.stage import PlanStage

    scope = scope_of(context, project.site)
    with project.warehouse.reading() as db:
        for month in partition_months(context) if scope.whole else ():
            if not all(has_all_plans(db, scope, month, forecast) for forecast in scope.forecasts):
                raise MissingUpstreamError("out_plans", f"{month} lacks plans.")
    PlanStage.of(project.warehouse, scope).evaluate_plans()
    yield from MonthlyTable("out_plan_hindsight", is_complete=has_all_plans).written(context, project)


def replans(context: dg.AssetExecutionContext, project: ProjectResource) -> dg.MaterializeResult:
    from energy_pipeline.plan.handing_over import hand_over, replan

    scope, tables = scope_of(context, project.site), None
    if scope.live or context.run.job_name == REFRESH:
        tables = replan(project)
    else:
        hand_over(project)
        tables = replan(project, scope.at) if scope.at else None
    if tables:
        log.info("Planned again from now. %s", tables["out_plan_summaries"].reason[0])
    return dg.MaterializeResult(metadata={"dagster/table_name": "out_plans", "new_plans": int(bool(tables))})


def _describe(db: Connection, scope: Scope, month: Month) -> Metadata:
    return dict(db.execute(BY_STATUS, [month.first_day]).fetchall())
