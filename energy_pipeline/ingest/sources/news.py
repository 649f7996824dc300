"""Telling, without the warehouse, whether any source has something for a run."""

import time

from energy_pipeline.hashing import digest
from energy_pipeline.ingest.inbox.findings import live_findings
from energy_pipeline.ingest.inbox.store import FILE, NEWS, Inbox
from energy_pipeline.ingest.sources.files import files_fingerprint
from energy_pipeline.project import Project
from energy_pipeline.site.live import HomeAssistantSource
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import SpotService

STATISTICS_EVERY, STATISTICS_AFTER = 300, 25  # Home Assistant makes them ten seconds after each five minutes


def sources_fingerprint(project: Project, *, of_any_reading: bool = False) -> str:
    """It changes with a file, a live reading, a live source's findings, and when a service is due.

    Without `of_any_reading`, only for readings that are worth a run of their own.
    """
    site, files, now = project.site, files_fingerprint(project.site), time.time()
    if not (site.uses_inbox or (site.plan and (project.home / FILE).exists())):  # a replan waits there too
        return files
    with Inbox.opened(project.home) as inbox:
        findings = [(*each.key, each.severity) for each in live_findings(site, inbox, now)]
        parts: list[object] = [files, findings]
        if isinstance(site.spot, SpotService):
            due = inbox.note(prices_note(site))
            parts += [due, now >= due]
        if any(isinstance(source, HomeAssistantSource) for source in site.readings):
            parts.append(now if of_any_reading else (now - STATISTICS_AFTER) // STATISTICS_EVERY)
        return digest(parts, inbox.last_id() if of_any_reading else inbox.note(NEWS))


def prices_are_due(project: Project) -> bool:
    with Inbox.opened(project.home) as inbox:
        return time.time() >= inbox.note(prices_note(project.site))


def prices_note(site: Site) -> str:
    """When the price service is to be asked next. After an edit of its settings, that is at once."""
    return f"prices due {digest(site.spot, site.start)}"
