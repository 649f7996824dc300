"""Closing a month: its statements are copied to the closed_* tables, and never change again."""

from collections.abc import Sequence
from datetime import datetime

from energy_pipeline.community import books
from energy_pipeline.community.corrections import update_causes
from energy_pipeline.community.review import Review, review_month
from energy_pipeline.community.tables import community_of
from energy_pipeline.quality.zeros.stage import update_zero_stretches
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

# The corrections go before the statements: once the month is closed, they would fall due in the next.
BILLED = """
    insert into {closed} by name
    select {columns}, $month as billed_in from {current}
    where month = $month
        or (member, month) in (select (member, month) from stg_corrections where billed_in = $month)
"""
ENTRIES = (
    BILLED.format(closed="closed_lines", columns="* exclude (exact_amount)", current="out_statement_lines"),
    BILLED.format(closed="closed_meter_months", columns="*", current="out_meter_months"),
    """
    insert into closed_causes by name
    select causes.*, billed_in from out_correction_causes as causes
    join stg_corrections using (member, month) where billed_in = $month
    """,
    """
    insert into closed_statements by name
    select stg_corrections.*, currency, $now as closed_at
    from stg_corrections, site_settings where billed_in = $month
    """,
    """
    insert into closed_statements by name
    select *, month as billed_in, $now as closed_at from out_statements where month = $month
    """,
)
INTERVALS = (
    "insert into closed_intervals by name from stg_priced_sharing where month = ? order by member, starts_at"
)
# The closed months that are now billed as the data has them.
SETTLED = """
    select billed_in from closed_statements
    except select month from stg_corrections
    except select month from community_frozen_months
    except select month from out_statements where total_amount is null
"""


def close_month(
    db: Connection,
    site: Site,
    month: Month,
    now: datetime,
    *,
    force: bool = False,
    unread: Sequence[str] = (),
) -> Review:
    """Both of the steps below. Call it in a transaction."""
    review = review_to_close(db, site, month, now, unread)
    close_reviewed(db, site, review, now, force=force)
    return review


def review_to_close(
    db: Connection, site: Site, month: Month, now: datetime, unread: Sequence[str] = ()
) -> Review:
    """As `review_month`, in the transaction that may then close it."""
    update_zero_stretches(db, site)  # a run does this last, and may have been cut short
    return review_month(db, site, month, now, unread)


def close_reviewed(db: Connection, site: Site, review: Review, now: datetime, *, force: bool = False) -> None:
    """Store the month's statements, what they were made from, and the corrections billed with them.

    Raises InputError if the review has an obstacle or, without `force`, a refusal.
    """
    review.require_closable(force=force)
    enter_statements(db, review.month, now)
    db.execute(INTERVALS, [review.month.first_day])
    settled = sorted(day for (day,) in db.execute(SETTLED).fetchall())
    books.store_months(db, site, community_of(site).terms, settled)
    update_causes(db, site)


def enter_statements(db: Connection, month: Month, now: datetime) -> None:
    """The part of closing that invoices are made from. A dry run does this alone, and rolls it back."""
    for query in ENTRIES:
        db.execute(query, {"month": month.first_day} | ({"now": now} if "$now" in query else {}))
