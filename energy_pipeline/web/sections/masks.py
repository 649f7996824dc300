"""What was masked, and why."""

from typing import Any

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats
from energy_pipeline.web.sections import Section


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    reasons = db.execute("""
        select mask_reason as reason, count(*) as intervals
        from core_readings where mask_reason is not null group by all order by intervals desc, reason
    """).df()
    if reasons.empty:
        return None
    labels = [formats.words(reason) for reason in reasons.reason]
    chart = charts.bars("Hours masked", labels, reasons.intervals * site.grid.hours, colours="red")
    return {"chart": chart, "intervals": reasons.intervals.sum()}


SECTION = Section("What was masked", chapter="data", order=10, build=build)
