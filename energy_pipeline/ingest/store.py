"""Takes what is new in the site's files and live sources into the raw tables, in one transaction."""

import time
from datetime import datetime

from energy_pipeline import limits
from energy_pipeline.ingest import first_month
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.deliveries.stretches import Stretch
from energy_pipeline.ingest.inbox.findings import live_findings
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources.fetched import delete_unused_services
from energy_pipeline.ingest.sources.news import prices_are_due
from energy_pipeline.ingest.sources.prices.fetching import PriceConnector
from energy_pipeline.ingest.sources.prices.files import update_price_files
from energy_pipeline.ingest.sources.registry import readings_connectors
from energy_pipeline.ingest.sources.synchronising import FileSections
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.tariff import SpotService
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.findings import findings_of, replace_findings

FILES = FileSections(("readings", "weather"), stage="ingest")
LIVE_STAGE = "live"


def ingest(project: Project, now: datetime | None = None) -> dict[str, dict[str, int]]:
    """Reads new and changed files. `now` is their time of arrival: by default, that of the wall clock.

    Returns, for "readings" and "weather", the counts of "files", "files read" and "files set aside".
    """
    kept: list[Stretch] | None = None

    def finishing(db: Connection) -> None:
        nonlocal kept
        delete_unused_services(db, project.site)
        series = scalar(db, "select count(distinct series) from raw_stretches")
        limits.check_limit(limits.SERIES, series, "series", str(project.site.file))
        kept = counting_stretches(db)

    for connector in readings_connectors(project):
        connector.fetch(Scope(project.site))
    found = FILES.synchronise(project, now, finishing)
    _update_live_findings(project)
    if kept is not None or not first_month.is_cached(project):
        first_month.cache_stored(project, kept, found.read)
    return {
        section: {
            "files": sum(entry.section == section for entry in found.entries),
            "files read": sum(entry.section == section for entry in found.read),
            "files set aside": sum(
                entry.section == section and bool(entry.set_aside) for entry in found.entries
            ),
        }
        for section in FILES.names
    }


def _update_live_findings(project: Project) -> None:
    findings = []
    if project.site.uses_inbox:
        with Inbox.opened(project.home) as inbox:
            findings = live_findings(project.site, inbox, time.time())
    with project.warehouse.reading() as db:
        is_due = findings or findings_of(db, LIVE_STAGE, "")
    if is_due:
        with project.warehouse.transaction() as db:
            replace_findings(db, LIVE_STAGE, findings)


def update_prices(project: Project, *, only_if_due: bool = False) -> int:
    """Reads the price files or asks the service, and returns the count of new files or prices."""
    count = update_price_files(project)  # also to note that they were taken out of site.yaml
    if isinstance(spot := project.site.spot, SpotService) and (not only_if_due or prices_are_due(project)):
        count += PriceConnector(project, spot).fetch(Scope(project.site))
    return count
