"""The last step of every run: the report and the portal's snapshot."""

import logging

import dagster as dg

from energy_pipeline.project import Project

log = logging.getLogger(__name__)


def definitions(project: Project, upstream: list[dg.AssetKey]) -> dg.Definitions:
    @dg.asset(deps=upstream, group_name="publish", kinds={"html", "sqlite"})
    def report() -> dg.MaterializeResult:
        """The report, as one HTML file, and the snapshot that the portal reads."""
        from energy_pipeline.web.publish import publish

        path = publish(project)
        log.info("The report is at %s", path)
        return dg.MaterializeResult(
            metadata={"path": dg.MetadataValue.path(path), "kilobytes": path.stat().st_size // 1000}
        )

    return dg.Definitions(assets=[report])
