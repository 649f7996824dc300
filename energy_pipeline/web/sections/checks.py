"""How each check of the readings came out."""

from typing import Any

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.sections import MAX_ROWS, Section


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    checks = db.execute(
        """
        select name, description, checked, failed, (
            select list([subject, finding] order by position) from core_check_failures as failure
            where failure.name = checks.name and position < ?
        ) as failures
        from core_checks as checks order by passed, name
        """,
        [MAX_ROWS],
    ).fetchall()
    return {"checks": checks} if checks else None


SECTION = Section("Checks of the readings", chapter="data", order=5, build=build)
