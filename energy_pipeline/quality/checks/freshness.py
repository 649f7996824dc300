"""The freshness check. It depends on the clock, so every run makes it, without Great Expectations."""

from datetime import datetime
from typing import Any

import pyarrow as pa

from energy_pipeline.hashing import digest
from energy_pipeline.quality.checks.lags import KIND, Lag, find_lags
from energy_pipeline.quality.checks.results import STAGE, Check, CheckResult, channel_name, store_results
from energy_pipeline.quality.checks.site_clock import moves_clock, record_moment
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.records import finish, finished_with

FRESHNESS = Check(KIND, "Every source has delivered when it was due, and no meter lags behind its source.")


def update_freshness(
    warehouse: Warehouse, rules: SiteRules, at: datetime | None, *, live: bool
) -> tuple[CheckResult, bool]:
    """Judges the readings as last checked. Returns the result, and whether it differs from the stored one.

    `at` is the moment of a run, or None for one that has none of its own. Hold the readings lock.
    """
    with warehouse.reading() as db:
        if not moves_clock(db, at, live=live):
            result, lags = _judged(db, rules)
            if finished_with(db, STAGE, FRESHNESS.name) == _digest(result, lags):
                return result, False
    with warehouse.transaction() as db:
        record_moment(db, at, live=live)
        result, lags = _judged(db, rules)
        if has_changed := finished_with(db, STAGE, FRESHNESS.name) != _digest(result, lags):
            store_results(db, [result])
            db.execute("delete from core_failing_readings where name = ?", [FRESHNESS.name])
            insert(db, "core_failing_readings", pa.Table.from_pylist(_rows(lags)))
            finish(db, STAGE, FRESHNESS.name, _digest(result, lags))
    return result, has_changed


def _rows(lags: list[Lag]) -> list[dict[str, Any]]:
    return [
        {"name": FRESHNESS.name, "series": c.series, "quantity": c.quantity}
        | {"starts_at": c.ends_at, "ends_at": lag.behind}
        for lag in lags
        for c in lag.channels
    ]


def _digest(result: CheckResult, lags: list[Lag]) -> str:
    return digest(result.checked, result.failures, [str(lag.behind) for lag in lags])


def _judged(db: Connection, rules: SiteRules) -> tuple[CheckResult, list[Lag]]:
    lags, checked = find_lags(db, rules)
    failures = [
        (channel_name(channel.series, channel.quantity), lag.finding.message)
        for lag in lags
        for channel in lag.channels
    ]
    return CheckResult(FRESHNESS, checked, len(failures), failures, [lag.finding for lag in lags]), lags
