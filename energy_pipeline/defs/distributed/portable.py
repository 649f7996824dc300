"""A site's definitions in a form that can be sent to another process."""

import dagster as dg
from dagster._core.code_pointer import CustomPointer, ModuleCodePointer
from dagster._core.definitions.reconstruct import ReconstructableRepository

from energy_pipeline.project import Project


def portable_repository(
    project: Project, months: dg.PartitionsDefinition, run_id: str
) -> ReconstructableRepository:
    builder = ModuleCodePointer("energy_pipeline.defs.assembly", "rebuild_definitions", None)
    arguments = [str(project.site.file), str(project.home), months.get_first_partition_key(), run_id]
    return ReconstructableRepository(CustomPointer(builder, arguments, []))
