"""The last step of every run: the last findings, the report and the portal's snapshot."""

import logging
from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.assets.checks import OTHER_FINDINGS, other_findings
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import Metadata
from energy_pipeline.findings.updating import review_site

log = logging.getLogger(__name__)
REPORT = {"report": "The report, as one HTML file, and the snapshot that the portal reads."}


def report_asset(upstream: list[dg.AssetSpec]) -> dg.AssetsDefinition:
    """It depends on each asset that no other reads."""
    read = {dep.asset_key for spec in upstream for dep in spec.deps}
    ends = [spec.key.to_user_string() for spec in upstream if spec.key not in read]
    return step(
        report, specs("publish", REPORT, ends, kinds={"html", "sqlite"}), check_specs=[OTHER_FINDINGS]
    )


def report(
    context: dg.AssetExecutionContext, project: ProjectResource
) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
    from energy_pipeline.web.publish import publish

    review_site(project)
    if context.selected_asset_keys:
        path = publish(project)
        log.info("The report is at %s", path)
        metadata: Metadata = {"path": dg.MetadataValue.path(path), "kilobytes": path.stat().st_size // 1000}
        yield dg.MaterializeResult(asset_key="report", metadata=metadata)
    if context.selected_asset_check_keys:
        yield other_findings(project)
