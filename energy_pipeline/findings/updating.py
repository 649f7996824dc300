"""Bringing up to date the findings that no single step makes."""

import pandas as pd

from energy_pipeline.community.billing.mirror import update_mirror
from energy_pipeline.findings.fallbacks import fallback_findings
from energy_pipeline.findings.new_meters import new_meter_findings
from energy_pipeline.findings.zeros import zero_findings
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.freshness import update_freshness
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.quality.zeros.stage import update_zero_stretches
from energy_pipeline.warehouse.findings import replace_findings

STAGE = "review"


def update_findings(project: Project, at: pd.Timestamp | None) -> bool:
    """For a run with nothing new: judges what depends on the clock, and returns whether the list changed.

    `at` is the moment that is replayed, or None for a live run.
    """
    with project.warehouse.lock(READINGS_LOCK):
        moment, rules = at or pd.Timestamp.now("UTC"), SiteRules.read(project.site)
        _, has_changed = update_freshness(project.warehouse, rules, moment, live=at is None)
    return has_changed


def review_site(project: Project) -> None:
    """At the end of a run: finds suspect zeros, standstills, new meters, fallbacks and open payments."""
    site = project.site
    with project.warehouse.transaction() as db:
        update_zero_stretches(db, site)
        findings = [*zero_findings(db, site), *new_meter_findings(db, site), *fallback_findings(db, site)]
        replace_findings(db, STAGE, findings)
    if site.billing:
        update_mirror(project)
