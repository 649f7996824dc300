"""All of a site's definitions."""

import importlib
import importlib.util

import dagster as dg

from energy_pipeline.defs.partitions import monthly
from energy_pipeline.defs.sql_models import sql_assets
from energy_pipeline.project import Project

STAGES = ("site", "ingest", "services", "quality", "weather", "forecast", "plan", "community")
JOB = "pipeline"


def build_definitions(project: Project) -> dg.Definitions:
    months = monthly(project)
    names = [f"energy_pipeline.defs.stages.{stage}" for stage in STAGES]
    modules = [importlib.import_module(name) for name in names if importlib.util.find_spec(name)]
    stages = dg.Definitions.merge(*(module.definitions(project, months) for module in modules))
    specs = [s for a in stages.assets or () if isinstance(a, dg.AssetsDefinition) for s in a.specs]
    models = sql_assets(project.warehouse, specs)
    job = dg.define_asset_job(JOB, description="From files to the report.")
    return dg.Definitions.merge(stages, dg.Definitions(assets=models, jobs=[job]))
