"""Writing the report and the portal's snapshot from one reading of the warehouse."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from energy_pipeline.files import replacing
from energy_pipeline.project import Project
from energy_pipeline.web import snapshot
from energy_pipeline.web.report import report_page
from energy_pipeline.web.sections import draw_all


def publish(project: Project) -> Path:
    """Returns the report's path."""
    site, report = project.site, project.home / "report.html"
    with project.warehouse.reading() as db:
        sections = draw_all(db, site)
    snapshot.write(project.home, [("section", section.name, asdict(section)) for section in sections])
    with replacing(report) as scratch:
        scratch.write_text(report_page(site, sections, pd.Timestamp.now("UTC")), encoding="utf-8")
    return report
