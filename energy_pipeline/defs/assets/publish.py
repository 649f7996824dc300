"""The last step of every run: the report and the portal's snapshot."""

import logging

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource

log = logging.getLogger(__name__)
REPORT = {"report": "The report, as one HTML file, and the snapshot that the portal reads."}


def report_asset(upstream: list[dg.AssetSpec]) -> dg.AssetsDefinition:
    """It depends on each asset that no other reads."""
    read = {dep.asset_key for spec in upstream for dep in spec.deps}
    ends = [spec.key.to_user_string() for spec in upstream if spec.key not in read]
    return step(report, specs("publish", REPORT, ends, kinds={"html", "sqlite"}))


def report(project: ProjectResource) -> dg.MaterializeResult:
    from energy_pipeline.web.publish import publish

    path = publish(project)
    log.info("The report is at %s", path)
    return dg.MaterializeResult(
        metadata={"path": dg.MetadataValue.path(path), "kilobytes": path.stat().st_size // 1000}
    )
