"""All of a site's definitions."""

import dagster as dg

from energy_pipeline.defs import automation
from energy_pipeline.defs.assets import (
    community,
    forecast,
    ingest,
    plan,
    publish,
    quality,
    services,
    site,
    weather,
)
from energy_pipeline.defs.assets.sql_models import sql_assets
from energy_pipeline.defs.distributed import servers
from energy_pipeline.defs.distributed.runs import celery_executor
from energy_pipeline.defs.partitions import monthly, monthly_from
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

STAGES = (site, ingest, services, quality, forecast, weather, plan, community)


def build_definitions(project: Project, since: Month | None = None) -> dg.Definitions:
    return _assembled(project, monthly(project, since))


def rebuild_definitions(site: str, home: str, first: str, _run_id: str) -> dg.Definitions:
    """For a worker, which may have no data file to find the first month in.

    Dagster keeps the result for as long as the arguments stay the same. So each run reads site.yaml anew.
    """
    project = Project.open(site, home)
    return _assembled(project, monthly_from(Month.parse(first), project.site))


def _assembled(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    defs = dg.Definitions.merge(*(stage.definitions(project, months) for stage in STAGES))
    defs = dg.Definitions.merge(defs, dg.Definitions(assets=sql_assets(project.warehouse, _specs(defs))))
    defs = dg.Definitions.merge(defs, publish.definitions(project, _ends(_specs(defs))))
    executor = dg.Definitions(executor=_executor(project, months))
    return dg.Definitions.merge(defs, automation.definitions(project, _unpartitioned(defs)), executor)


def _executor(project: Project, months: dg.PartitionsDefinition) -> dg.ExecutorDefinition:
    if servers.are_named():
        return celery_executor(project, months)
    # Steps take turns at the warehouse anyway, and a process for each would cost seconds of imports.
    return dg.in_process_executor


def _assets(defs: dg.Definitions) -> list[dg.AssetsDefinition]:
    return [asset for asset in defs.assets or () if isinstance(asset, dg.AssetsDefinition)]


def _specs(defs: dg.Definitions) -> list[dg.AssetSpec]:
    return [spec for asset in _assets(defs) for spec in asset.specs]


def _unpartitioned(defs: dg.Definitions) -> list[dg.AssetsDefinition]:
    """What a run without months can make. A table that only a command writes is not executable."""
    return [asset for asset in _assets(defs) if asset.is_executable and asset.partitions_def is None]


def _ends(specs: list[dg.AssetSpec]) -> list[dg.AssetKey]:
    """The assets that no other reads."""
    read = {dep.asset_key for spec in specs for dep in spec.deps}
    return [spec.key for spec in specs if spec.key not in read]
