"""What a site's warehouse holds after a run has taken in its sources."""

from energy_pipeline.ingest.store import ingest
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.warehouse.findings import open_findings


def readings(project, series, now=None, column="value"):
    """Mean kW by start, after a run."""
    ingest(project, now)
    run_checks(project)
    update_readings(project)
    query = (
        "from core_readings where series = ? and quantity = 'power' and value is not null order by starts_at"
    )
    return project.warehouse.frame(query, [series]).set_index("starts_at")[column]


def findings(project, *kinds):
    with project.warehouse.reading() as db:
        return [finding for finding in open_findings(db) if finding.kind in kinds]


def stored_anywhere(project, text):
    return [file for file in project.home.rglob("*") if file.is_file() and text.encode() in file.read_bytes()]
