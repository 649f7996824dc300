"""All of a site's definitions."""

import dagster as dg

from energy_pipeline.defs import automation
from energy_pipeline.defs.assets import (
    checks,
    clusters,
    community,
    forecasts,
    ingest,
    masks,
    plans,
    services,
    training,
    weather,
)
from energy_pipeline.defs.assets.publish import report_asset
from energy_pipeline.defs.assets.sql_models import sql_assets
from energy_pipeline.defs.dagster_internals import set_defs_state_storage
from energy_pipeline.defs.distributed import servers
from energy_pipeline.defs.distributed.runs import celery_executor
from energy_pipeline.defs.partitions import monthly, monthly_from
from energy_pipeline.defs.resources import resources
from energy_pipeline.defs.runs import PIPELINE
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

MODULES = (ingest, services, checks, masks, clusters, training, forecasts, weather, plans, community)


def build_definitions(project: Project) -> dg.Definitions:
    """The partitions start with the site's first month."""
    return _assembled(project, monthly(project))


def pipeline_job(project: Project, since: Month) -> dg.JobDefinition:
    """The job `pipeline` alone, for a command. Its partitions start no later than `since`."""
    definitions = dg.Definitions.merge(
        _asset_definitions(project, monthly(project, since)), dg.Definitions(jobs=[automation.pipeline_job()])
    )
    with set_defs_state_storage(None):  # these definitions keep no state in an instance
        return definitions.resolve_job_def(PIPELINE)


def rebuild_job(site: str, home: str, first: str, job: str, _run_id: str) -> dg.JobDefinition:
    """For a worker, which may have no data file to find the first month in.

    Dagster keeps the result for as long as the arguments stay the same. So each run reads site.yaml anew.
    """
    project = Project.open(site, home)
    return (
        _assembled(project, monthly_from(Month.parse(first), project.site)).get_repository_def().get_job(job)
    )


def _assembled(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    defs = _asset_definitions(project, months)
    return dg.Definitions.merge(
        defs, automation.definitions(project), dg.Definitions(jobs=[automation.refresh_job(defs)])
    )


def _asset_definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    assets = [asset for module in MODULES for asset in module.assets(project.site, months)]
    assets += sql_assets(_specs(assets), months)
    assets.append(report_asset(_specs(assets)))
    return dg.Definitions(assets, resources=resources(project), executor=_executor(project, months))


def _executor(project: Project, months: dg.PartitionsDefinition) -> dg.ExecutorDefinition:
    if servers.are_named():
        return celery_executor(project, months)
    # Only one step can use the warehouse at a time, and a process for each would cost seconds of imports.
    return dg.in_process_executor


def _specs(assets: list[dg.AssetsDefinition]) -> list[dg.AssetSpec]:
    return [spec for asset in assets for spec in asset.specs]
