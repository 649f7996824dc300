"""The scores of each month's forecasts. Unlike the other SQL models, out_metrics is partitioned."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from energy_pipeline.defs.assets import step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata, MonthlyTable, as_table, by_series
from energy_pipeline.defs.runs import scope_of
from energy_pipeline.defs.staleness import FORECAST_DATA
from energy_pipeline.forecasting.pipeline.completeness import require_forecasts
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.changes import month_digests
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.marts import refresh
from energy_pipeline.warehouse.settings import require_settings
from energy_pipeline.warehouse.sql_models import with_ancestors

NAME = "out_metrics"
OF_MONTH = """
    select forecast, series, nrmse, mase, winner, cover80, cover95, intervals
    from out_metrics
    join core_series using (series)
    join (
        select forecast, series, mode(model) as winner from out_forecasts where month = $month group by all
    ) using (forecast, series)
    where month = $month and role != 'part' order by role = 'measured', series, forecast
"""


def monthly_asset(spec: dg.AssetSpec, months: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    return step(out_metrics, [spec.merge_attributes(deps=["out_forecasts", FORECAST_DATA])], months)


def for_refresh(asset: dg.AssetsDefinition) -> dg.AssetsDefinition:
    """out_metrics without partitions, and any other asset as it is."""
    if dg.AssetKey(NAME) not in asset.keys:
        return asset
    return step(
        out_metrics, [asset.get_asset_spec().replace_attributes(partitions_def=None)], name="refresh_metrics"
    )


def out_metrics(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    """Scores every month that has changed, not only the run's: late readings reach earlier months."""
    site, warehouse = project.site, project.warehouse
    with warehouse.reading() as db:
        require_forecasts(db, scope_of(context, site), list(site.forecasts))
        require_settings(db)
        before = month_digests(db, NAME)
    for model in with_ancestors(NAME):  # its ancestors are up to date already, unless it was selected alone
        if not model.staging:
            refresh(warehouse, model)
    with warehouse.reading() as db:
        scored = month_digests(db, NAME)
    shown = context.instance.get_materialized_partitions(dg.AssetKey(NAME))
    days = [day for day, hashed in scored.items() if hashed != before.get(day) or f"{day:%Y-%m}" not in shown]
    changed = [Month(day.year, day.month) for day in days]
    yield from MonthlyTable(NAME, _describe).written(context, project, changed)


def _describe(db: Connection, scope: Scope, month: Month) -> Metadata:
    rows = db.execute(OF_MONTH, {"month": month.first_day}).df()
    return (
        {"scores": as_table(rows)} | by_series(rows, "nrmse") | by_series(rows, "mase") if len(rows) else {}
    )
