"""Takes what is new in the files that site.yaml names into the raw tables, in one transaction."""

from datetime import datetime

from energy_pipeline.ingest import first_month
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.deliveries.stretches import Stretch
from energy_pipeline.ingest.parsing import limits
from energy_pipeline.ingest.sources.open_meteo.store import delete_unused_services
from energy_pipeline.ingest.sources.synchronising import FileSections
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import Connection, scalar

FILES = FileSections(("readings", "weather"), stage="ingest")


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

    found = FILES.synchronise(project, now, finishing)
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
