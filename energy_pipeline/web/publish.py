"""Writing the report and the portal's snapshot from one reading of the warehouse."""

from datetime import UTC, datetime
from pathlib import Path

from energy_pipeline.files import replacing
from energy_pipeline.project import REPORT, Project
from energy_pipeline.web import snapshot
from energy_pipeline.web.portal import month_files
from energy_pipeline.web.portal.snapshot_documents import build_documents
from energy_pipeline.web.report import report_page
from energy_pipeline.web.sections import draw_all
from energy_pipeline.web.verdict import Standing, marked_verdict


def publish(project: Project) -> Path:
    """Write the report and the snapshot, and return the report's path.

    A file lock serialises concurrent runs, so that older output never replaces newer.
    """
    site, home, report = project.site, project.home, project.home / REPORT
    snapshot.folder(home).mkdir(mode=0o700, parents=True, exist_ok=True)
    with snapshot.publishing(home):
        now = datetime.now(UTC)
        with project.warehouse.reading() as db:
            sections = draw_all(db, site)
            files = month_files.export(db, home, site.grid)
            standing = Standing.of(db, site, now)
            documents = list(build_documents(db, site, sections, files, standing))
        snapshot.write(home, documents)
        month_files.prune(home, files)
        with replacing(report) as scratch:
            scratch.write_text(
                report_page(site, sections, now, marked_verdict(home, standing, now)), encoding="utf-8"
            )
    return report
