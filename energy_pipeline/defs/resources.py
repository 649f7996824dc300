"""The resources that assets ask for."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.project import Project

# The annotation of an argument named `project`: the site's settings, its home folder and its warehouse.
ProjectResource = dg.ResourceParam[Project]


def resources(project: Project) -> dict[str, object]:
    @dg.resource(description="The site and its home folder.")
    def site_and_home() -> Iterator[Project]:
        with project.warehouse.kept_open():
            yield project

    return {
        "project": site_and_home,
        # Named, or a run from the command line would keep its batches in memory, and could not be resumed.
        "io_manager": dg.FilesystemIOManager(),
    }
