"""The resources that assets ask for."""

import dagster as dg

from energy_pipeline.project import Project

# The annotation of an argument named `project`: the site's settings, its home folder and its warehouse.
ProjectResource = dg.ResourceParam[Project]


def resources(project: Project) -> dict[str, object]:
    return {
        "project": dg.ResourceDefinition.hardcoded_resource(project, "The site and its home folder."),
        # Named, or a run from the command line would keep its batches in memory, and could not be resumed.
        "io_manager": dg.FilesystemIOManager(),
    }
