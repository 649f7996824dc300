"""Usage statistics: the number of page views for each member and local day. Nothing else is recorded."""

import sqlite3
from collections import defaultdict
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from energy_pipeline.web.portal.store import Store


class Visits(NamedTuple):
    days: int
    pages: int
    last_day: date


def count(store: Store, name: str, day: date) -> None:
    # Ignore a full disk, so that the page is still served.
    with suppress(sqlite3.OperationalError), store.transaction(durable=False) as db:
        db.execute(
            """insert into visits select name, ?, 1 from logins where name = ?
            on conflict do update set pages = pages + 1""",
            (day.isoformat(), name),
        )


def by_member(store: Store, since: date) -> dict[str, Visits]:
    """For each member who ever visited: the days and page views from `since` on, and their last day."""
    rows = store.rows(
        "select name, sum(day >= ?1), sum(pages * (day >= ?1)), max(day) from visits group by name",
        since.isoformat(),
    )
    return {name: Visits(days, pages, date.fromisoformat(last)) for name, days, pages, last in rows}


def by_day(store: Store, since: date) -> defaultdict[date, int]:
    """How many members came on each day."""
    rows = store.rows("select day, count(*) from visits where day >= ? group by day", since.isoformat())
    return defaultdict(int, {date.fromisoformat(day): members for day, members in rows})
