"""The open findings. The portal lists them itself, with links and notes."""

from typing import Any

from energy_pipeline.findings.terminal import most_pressing
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.web.sections import Section

MAX_FINDINGS = 100


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    if not (findings := open_findings(db)):
        return None
    shown = most_pressing(findings, MAX_FINDINGS)
    return {
        "pressing": [finding for finding in shown if finding.needs_attention],
        "notices": [finding for finding in shown if not finding.needs_attention],
        "total": len(findings),
    }


SECTION = Section("Findings", chapter="overview", order=20, build=build)
