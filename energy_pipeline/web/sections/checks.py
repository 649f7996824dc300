"""How each check of the readings came out."""

from collections import Counter
from typing import Any

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.web.sections import MAX_ROWS, Section

CHECKS = """
    select name, description, checked, failed, (
        select list([subject, finding] order by position) from core_check_failures as failure
        where failure.name = checks.name and position < ?
    ) as failures
    from core_checks as checks order by passed, name
"""
READINGS = """
    select *, count(*) over () as total from core_failing_readings where name = ?
    order by row_number() over (partition by series order by starts_at desc), starts_at desc, series limit ?
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    """A check fails while the list has an error or a warning of its kind, from whichever step."""
    pressing = Counter(finding.kind for finding in open_findings(db) if finding.needs_attention)
    checks = records(db, CHECKS, [MAX_ROWS])
    for check in checks:
        check["pressing"] = pressing[check["name"]]
        check["readings"] = records(db, READINGS, [check["name"], MAX_ROWS]) if check["failed"] else []
    return {"checks": checks} if checks else None


SECTION = Section("Checks of the readings", chapter="data", order=5, build=build)
