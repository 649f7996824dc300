"""A site's job in a form that can be sent to another process."""

from typing import Any

import dagster as dg

from energy_pipeline.project import Project


def portable_job(project: Project, months: dg.PartitionsDefinition, name: str, run_id: str) -> Any:
    """A reconstructable job: the call of `assembly.rebuild_job` that gives it."""
    arguments: Any = (
        str(project.site.file),
        str(project.home),
        months.get_first_partition_key(),
        name,
        run_id,
    )
    return dg.build_reconstructable_job("energy_pipeline.defs.assembly", "rebuild_job", arguments)
