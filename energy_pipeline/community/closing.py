"""Closing a month: its statements are copied to the closed_* tables, and never change again."""

from datetime import datetime
from zoneinfo import ZoneInfo

from energy_pipeline.community.statements import CURRENT_INTERVALS, is_closed
from energy_pipeline.community.tables import require_current
from energy_pipeline.errors import InputError
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.marts import is_current
from energy_pipeline.warehouse.sql_models import models


def close_month(db: Connection, site: Site, month: Month, now: datetime) -> None:
    """Store the month's statements, their intervals, and the corrections billed with them.

    Raises InputError if the month is already closed, has not ended, lacks readings or prices, or its
    statements are out of date. Call it in a transaction.
    """
    if is_closed(db, month):
        raise InputError(f"{month} is closed already. What has changed since is billed as a correction.")
    require_current(db, site)
    if not is_current(db, next(model for model in models() if model.name == "out_statements")):
        raise InputError(
            f"{month} cannot be closed now: the statements are behind the readings, as a run is under way "
            "or was cut short. Let one finish:  energy-pipeline run SITE"
        )
    _require_complete(db, site, month)
    if now < month.end(site.timezone):
        raise InputError(f"{month} cannot be closed before it has ended.")
    values = {"month": month.first_day, "now": now}
    # The corrections go first: once the month is closed, they would fall due in the next.
    db.execute(
        """
        insert into closed_statements by name
        select stg_corrections.*, currency, $now as closed_at
        from stg_corrections, site_settings where billed_in = $month
        """,
        values,
    )
    db.execute(
        """
        insert into closed_statements by name
        select *, month as billed_in, $now as closed_at from out_statements where month = $month
        """,
        values,
    )
    intervals = f"from ({CURRENT_INTERVALS}) where month = ? order by member, starts_at"
    db.execute(f"insert into closed_intervals by name {intervals}", [month.first_day])
    db.execute(
        """
        insert into closed_meters
        select month, series, first_at + ? from core_reading_months
        semi join core_billed_meters using (series, month)
        where quantity = 'power' and month = ?
        """,
        [site.step, month.first_day],
    )


def _require_complete(db: Connection, site: Site, month: Month) -> None:
    query = "select count(*), count(total_amount) from out_statements where month = ?"
    [(members, priced)] = db.execute(query, [month.first_day]).fetchall()
    if not members:
        raise InputError(f"{month} cannot be closed: no member has readings in it.")
    ends = scalar(db, "select max(starts_at) from community_intervals") + site.step
    if ends < month.end(site.timezone):
        local = ends.astimezone(ZoneInfo(site.timezone))
        raise InputError(
            f"{month} cannot be closed yet: the readings end at {local:%Y-%m-%d %H:%M}. "
            "Add the rest of the month and run the pipeline."
        )
    if priced < members:
        raise InputError(
            f"{month} cannot be closed: it lacks prices. Complete the tariff and run the pipeline."
        )
