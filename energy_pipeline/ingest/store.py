"""Synchronises the raw tables with the files that site.yaml names, in one transaction."""

from energy_pipeline.ingest.counter_intervals import update_counter_intervals
from energy_pipeline.ingest.first_month import cache_first_starts
from energy_pipeline.ingest.parsing import limits
from energy_pipeline.ingest.sources.manifest import FileChanges, changes
from energy_pipeline.ingest.sources.open_meteo.store import delete_unused_services
from energy_pipeline.ingest.sources.writing import write_changes
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.pending import CHECKS, FROM_THE_START, mark_pending

STAGE = "ingest"
SECTIONS = ("readings", "weather")


def ingest(project: Project) -> dict[str, dict[str, int]]:
    """Reads new and changed files, and deletes the rows of removed ones.

    Returns, for "readings" and "weather", the counts of "files", "files read" and "files set aside".
    """
    site = project.site
    with changes(project, SECTIONS) as found:
        # A source is still usable if its file was read before and is now being rewritten.
        found.require_usable_sources(still_usable=lambda file: file.unfinished)
        cache_first_starts(project, [file for file in found.changed if file.section == "readings"])
        with project.warehouse.transaction() as db:
            delete_unused_services(db, site)
            before = _series_of(db, found)
            write_changes(db, found, STAGE)
            mark_pending(db, CHECKS, dict.fromkeys(before | _series_of(db, found), FROM_THE_START))
            if touched := _touched_sources(found):
                for source in touched:
                    update_counter_intervals(db, site, source, STAGE)
                series = scalar(db, "select count(distinct series) from raw_readings")
                limits.check_limit(limits.SERIES, series, "series", str(site.file))
    return {
        section: {
            "files": sum(file.section == section for file in found.files),
            "files read": sum(file.section == section for file in found.changed),
            "files set aside": sum(file.section == section and bool(file.set_aside) for file in found.files),
        }
        for section in SECTIONS
    }


def _series_of(db: Connection, found: FileChanges) -> set[str]:
    query = """
        select series from raw_readings where file_id in $ids::bigint[]
        union select series from raw_counters where file_id in $ids::bigint[]"""
    ids = [*found.deleted, *(file.id for file in found.changed)]
    return {name for (name,) in db.execute(query, {"ids": ids}).fetchall()}


def _touched_sources(found: FileChanges) -> list[int]:
    changed = {file.index for file in found.changed if file.section == "readings"}
    return sorted(changed | {entry.source for entry in found.deleted.values() if entry.section == "readings"})
