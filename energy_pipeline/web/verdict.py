"""The line at the top of the report and the operator's pages, which says whether all is well.

That also depends on the runs since the pages were published, so it is drawn apart from the sections.
"""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from markupsafe import Markup
from pydantic import BaseModel

from energy_pipeline.files import replacing
from energy_pipeline.findings.run_findings import next_run_due, run_findings
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.project import REPORT
from energy_pipeline.quality.checks.site_clock import ran_live_at
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.web import snapshot
from energy_pipeline.web.rendering import render

OLD_WITHOUT_SCHEDULE = timedelta(days=2)
MARKED = re.compile(r"<!-- verdict (.*?) -->.*?<!-- /verdict -->", re.DOTALL)


class Standing(BaseModel):
    """What the verdict needs of the site, as it was published."""

    written_at: datetime
    errors: int
    warnings: int
    zone: str
    schedules: list[str]
    live_at: datetime | None

    @classmethod
    def of(cls, db: Connection, site: Site, now: datetime) -> Self:
        counts = Counter(finding.severity for finding in open_findings(db))
        return cls(
            written_at=now,
            errors=counts["error"],
            warnings=counts["warning"],
            zone=site.timezone,
            schedules=site.schedules,
            live_at=ran_live_at(db),
        )


def verdict(
    home: Path, standing: Standing, now: datetime, *, is_brief: bool = False, is_file: bool = False
) -> Markup:
    """If `is_brief`, only what is wrong with the runs. If `is_file`, it can say later that it is old."""
    runs = RunLog(home).read()
    due = next_run_due(runs.live_at or standing.live_at, standing.schedules, standing.zone)
    as_of = max(standing.written_at, runs.succeeded_at or standing.written_at)
    return render(
        "templates/verdict.html",
        standing=standing,
        zone=standing.zone,
        faults=list(run_findings(home, runs, due, standing.zone, now)),
        as_of=as_of,
        stale_at=(due or as_of + OLD_WITHOUT_SCHEDULE) if is_file else None,
        due=due,
        is_brief=is_brief,
    )


def marked_verdict(home: Path, standing: Standing, now: datetime) -> Markup:
    """For the report, where `update_report` can find it again."""
    return Markup(
        f"<!-- verdict {standing.model_dump_json()} -->{verdict(home, standing, now, is_file=True)}<!-- "
        "/verdict -->"
    )


def update_report(home: Path) -> None:
    """Draws the verdict in the report's file again. It needs no warehouse, so it works after any failure."""
    if not (report := home / REPORT).exists():
        return
    with snapshot.publishing(home):
        page = report.read_text(encoding="utf-8")
        if not (old := MARKED.search(page)):
            return
        new = str(marked_verdict(home, Standing.model_validate_json(old[1]), datetime.now(UTC)))
        if new != old[0]:
            with replacing(report) as scratch:
                scratch.write_text(page[: old.start()] + new + page[old.end() :], encoding="utf-8")
