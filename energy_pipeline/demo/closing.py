"""The demo's month ends: invoices for two months, the second with a correction to the first."""

from datetime import datetime, timedelta

from energy_pipeline.community.billing.month_end import end_month
from energy_pipeline.community.statements import is_closed
from energy_pipeline.demo.writing import CORRECTIONS
from energy_pipeline.files import replacing
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import scalar

CORRECTED_DAYS, CORRECTED_KWH = 5, 600
# The five days on which the bakery took most from the community.
BUSIEST = """
    select day from (
        select day, sum(sum(received_kwh)) over (order by day rows between current row and 4 following) as kwh
        from out_sharing join community_intervals using (starts_at, month)
        where member = 'bakery' and month = ? group by day
    )
    where day(day) < 24 order by kwh desc limit 1
"""


def close_demo_month(project: Project, month: Month, now: datetime) -> bool:
    """Returns False if it was closed before. The planted faults would make a treasurer look twice."""
    with project.warehouse.reading() as db:
        if is_closed(db, month):
            return False
    end_month(project, month, now, force=True)
    return True


def correct_month(project: Project, month: Month) -> None:
    """Adds a line to the corrections file, which the next run takes in."""
    with project.warehouse.reading() as db:
        first = scalar(db, BUSIEST, [month.first_day])
    file = project.site.folder / CORRECTIONS
    text = file.read_text(encoding="utf-8") or "series,from,to,kwh,note\n"
    last = first + timedelta(CORRECTED_DAYS - 1)
    with replacing(file) as scratch:
        scratch.write_text(f"{text}bakery,{first},{last},{CORRECTED_KWH},Read on site\n", encoding="utf-8")
