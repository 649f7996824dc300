"""Synchronises the raw tables with the files that site.yaml names, in one transaction."""

from energy_pipeline.ingest.counting import count_again
from energy_pipeline.ingest.first_month import note_first_starts
from energy_pipeline.ingest.parsing import limits
from energy_pipeline.ingest.sources.manifest import Changes, changes
from energy_pipeline.ingest.sources.open_meteo.store import forget_unused
from energy_pipeline.ingest.sources.writing import write_changes
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import scalar

STAGE = "ingest"
SECTIONS = ("readings", "weather")


def ingest(project: Project) -> dict[str, dict[str, int]]:
    """Reads new and changed files, and deletes the rows of removed ones.

    Returns, for "readings" and "weather", the counts of "files", "files read" and "files set aside".
    """
    site = project.site
    with changes(project, SECTIONS) as found:
        # A source is still usable if its file was read before and is now being rewritten.
        found.refuse_sources(will_do=lambda file: file.unfinished)
        note_first_starts(project, [file for file in found.changed if file.section == "readings"])
        with project.warehouse.transaction() as db:
            forget_unused(db, site)
            write_changes(db, found, STAGE)
            if touched := _touched_sources(found):
                for source in touched:
                    count_again(db, site, source, STAGE)
                series = scalar(db, "select count(distinct series) from raw_readings")
                limits.at_most(limits.SERIES, series, "series", str(site.file))
    return {
        section: {
            "files": sum(file.section == section for file in found.files),
            "files read": sum(file.section == section for file in found.changed),
            "files set aside": sum(file.section == section and bool(file.set_aside) for file in found.files),
        }
        for section in SECTIONS
    }


def _touched_sources(found: Changes) -> list[int]:
    changed = {file.index for file in found.changed if file.section == "readings"}
    return sorted(changed | {was.source for was in found.gone.values() if was.section == "readings"})
