"""The time at which a site is judged. No catch-up, refresh or backfill can turn it back."""

from datetime import datetime

import pandas as pd

from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.records import finish, finished_parts

STAGE = "clock"
LIVE, REPLAYED = "live", "replayed"  # a time at which it ran live, and the latest moment that was replayed


def _recorded(db: Connection) -> dict[str, pd.Timestamp]:
    return {part: pd.Timestamp(time) for part, time in finished_parts(db, STAGE).items()}


def moves_clock(db: Connection, at: datetime | None, *, live: bool) -> bool:
    """Whether a run for that moment has to be recorded."""
    recorded = _recorded(db)
    return (
        at is not None
        and LIVE not in recorded
        and (live or REPLAYED not in recorded or at > recorded[REPLAYED])
    )


def record_moment(db: Connection, at: datetime | None, *, live: bool) -> None:
    if at and moves_clock(db, at, live=live):
        finish(db, STAGE, LIVE if live else REPLAYED, at.isoformat())


def ran_live_at(db: Connection) -> pd.Timestamp | None:
    """A time at which the site has run live, not always the latest."""
    return _recorded(db).get(LIVE)


def judged_at(db: Connection) -> pd.Timestamp:
    """The present for a site that has run live; else the latest `run --at`, or else its newest reading."""
    recorded, now = _recorded(db), pd.Timestamp.now("UTC")
    if LIVE in recorded:
        return now
    return pd.Timestamp(
        recorded.get(REPLAYED) or scalar(db, "select max(last_known_at) from core_coverage") or now
    )
