"""Plans for shifting demand and running the battery, and their replay against what happened."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata, MonthlyTable
from energy_pipeline.defs.runs import partition_months, scope_of
from energy_pipeline.defs.staleness import FORECAST_DATA
from energy_pipeline.forecasting.pipeline.completeness import require_forecasts
from energy_pipeline.hashing import digest
from energy_pipeline.plan.controller_files import write_plan_files
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection

PLANS = {
    "out_plans": "Shifted demand and the battery's schedule, for each planned issue and interval. "
    "Written with it: `out_plan_summaries` (status and cause), `out_plan_indicators` and `out_plan_advice`."
}
HINDSIGHT = {
    "out_plan_hindsight": "What was measured in each plan's span, and what foresight would have done."
}
LATE = {"late_price_plans": "A new plan in `out_plans`, if prices have come since the newest live one."}
BY_STATUS = "select 'plans: ' || status, count(*) from out_plan_summaries where month = ? group by status"


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    if site.plan is None:
        return []
    data, version = [FORECAST_DATA, "core_series"], digest(site.plan, site.tariff)
    data += ["raw_prices"] if site.spot else []
    late = [step(late_price_plans, specs("plans", LATE, ["out_plans", "raw_prices"]))] if site.spot else []
    return [
        *late,
        step(out_plans, specs("plans", PLANS, ["out_forecasts", *data], code_version=version), months),
        step(
            out_plan_hindsight, specs("plans", HINDSIGHT, ["out_plans", *data], code_version=version), months
        ),
    ]


# The planner is imported inside the steps, so that loading the definitions does not load its solvers.
def out_plans(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    from energy_pipeline.plan.stage import PlanStage, has_all_plans

    scope = scope_of(context, project.site)
    stage = PlanStage.of(project.warehouse, scope)
    with project.warehouse.reading() as db:
        require_forecasts(db, scope, [stage.plan.forecast])
    statuses = stage.make_plans()
    files: Metadata = (
        {"files": dg.MetadataValue.path(folder)} if (folder := write_plan_files(project)) else {}
    )
    table = MonthlyTable("out_plans", _describe, has_all_plans)
    yield from table.written(context, project, new_plans=statuses.total(), **files)


def out_plan_hindsight(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    from energy_pipeline.plan.stage import PlanStage, has_all_plans

    scope = scope_of(context, project.site)
    with project.warehouse.reading() as db:
        for month in partition_months(context) if scope.whole else ():
            if not all(has_all_plans(db, scope, month, forecast) for forecast in scope.forecasts):
                raise MissingUpstreamError("out_plans", f"{month} lacks plans.")
    PlanStage.of(project.warehouse, scope).evaluate_plans()
    yield from MonthlyTable("out_plan_hindsight", is_complete=has_all_plans).written(context, project)


def late_price_plans(project: ProjectResource) -> dg.MaterializeResult:
    from energy_pipeline.plan.late_prices import plan_for_late_prices

    if is_new := plan_for_late_prices(project.warehouse, project.site, pd.Timestamp.now("UTC")):
        write_plan_files(project)
    return dg.MaterializeResult(metadata={"dagster/table_name": "out_plans", "new_plans": int(is_new)})


def _describe(db: Connection, scope: Scope, month: Month) -> Metadata:
    return dict(db.execute(BY_STATUS, [month.first_day]).fetchall())
