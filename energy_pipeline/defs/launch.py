"""Running the pipeline in this process, recorded in the site's Dagster instance."""

from collections.abc import Mapping

import dagster as dg
import yaml

from energy_pipeline.defs.assembly import JOB, build_definitions
from energy_pipeline.files import replacing
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month

INSTANCE = {
    "telemetry": {"enabled": False},
    "python_logs": {"managed_python_loggers": ["energy_pipeline"], "python_log_level": "INFO"},
}
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def dagster_home(project: Project) -> str:
    """The folder of the site's Dagster instance. Its dagster.yaml is the operator's once it exists."""
    settings = project.home / "dagster" / "dagster.yaml"
    if not settings.exists():
        with replacing(settings) as scratch:
            scratch.write_text(yaml.safe_dump(INSTANCE), encoding="utf-8")
    return str(settings.parent)


def launch(project: Project, first: Month, last: Month, tags: Mapping[str, str]) -> dg.ExecuteInProcessResult:
    job = build_definitions(project).resolve_job_def(JOB)
    months = {
        "dagster/asset_partition_range_start": str(first),
        "dagster/asset_partition_range_end": str(last),
    }
    with dg.DagsterInstance.from_config(dagster_home(project)) as instance:
        return job.execute_in_process(instance=instance, run_config=QUIET, tags={**months, **tags})
