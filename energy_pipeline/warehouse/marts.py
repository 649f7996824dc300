"""Incremental builds of the SQL models: only what depends on changed data is rebuilt.

A model whose opening comment says `-- @monthly TABLE` is built separately for each month of that table. Its
SELECT is unchanged, but each input with a `month` column is filtered to that month or, with `-- @earlier
TABLE`, to that month and all before it. core_readings is filtered to the month, extended to the last
starts_at in the other inputs. A month is rebuilt when the hash of its filtered inputs changes.
"""

import math
import time
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from energy_pipeline.hashing import digest
from energy_pipeline.progress import Progress
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse import changes
from energy_pipeline.warehouse.changes import READINGS, MonthDigest
from energy_pipeline.warehouse.database import Connection, Warehouse, scalar
from energy_pipeline.warehouse.records import finish, finished_with, forget_parts
from energy_pipeline.warehouse.sql_models import SqlModel, models

MAX_LOCK_SECONDS = 5  # after this, finished months are committed and the warehouse's lock is released


@dataclass(frozen=True)
class DueMonth:
    """A month of a model that must be rebuilt or deleted."""

    month: date
    inputs: str | None = None  # the inputs' hash; None, like `query`, for a month to delete
    query: str | None = None


def refresh(warehouse: Warehouse, model: SqlModel) -> int:
    """Bring a model up to date. Returns how many months were built or, for a whole table, 1 or 0."""
    built, progress = 0, None
    while True:
        with warehouse.transaction() as db:
            done, left = _build_due(db, model, deadline=time.monotonic() + MAX_LOCK_SECONDS)
        built += done
        if left or progress:
            progress = progress or Progress(f"Months of {model.name}", done + left)
            progress.advance(done)
        if not left:
            return built


def refresh_within(db: Connection, model: SqlModel) -> int:
    """As `refresh`, all in the caller's transaction."""
    return _build_due(db, model, deadline=math.inf)[0]


def is_current(db: Connection, model: SqlModel) -> bool:
    """Whether the model and all models upstream of it are up to date. Needs a transaction."""
    model_inputs = ModelInputs(db, model)
    return (
        all(is_current(db, other) for other in models() if other.name in model.reads)
        and finished_with(db, model.name) == model_inputs.rebuild_digest()
        and not model_inputs.months_due()
    )


def _build_due(db: Connection, model: SqlModel, deadline: float) -> tuple[int, int]:
    """Build until `deadline`, but at least one month if any is due. Returns the numbers built and left."""
    model_inputs = ModelInputs(db, model)
    if finished_with(db, model.name) != (inputs := model_inputs.rebuild_digest()):
        db.execute("delete from log_finished where stage = ?", [model.name])
        db.execute("delete from log_months where name = ?", [model.name])
        model.build(db, empty=bool(model.monthly))
        finish(db, model.name, "", inputs)
        if not model.monthly:
            return 1, 0
    due = model_inputs.months_due()
    for done, part in enumerate(due, 1):
        _replace_month(db, model.name, part)
        if time.monotonic() > deadline:
            return done, len(due) - done
    return len(due), 0


def _replace_month(db: Connection, table: str, part: DueMonth) -> None:
    db.execute(f"delete from {table} where month = ?", [part.month])
    if part.inputs is None:
        forget_parts(db, table, [str(part.month)])
        db.execute("delete from log_months where name = ? and month = ?", [table, part.month])
    else:
        db.execute(f"insert into {table} {part.query}")
        changes.mark_content(db, table, part.month)
        finish(db, table, str(part.month), part.inputs)


class ModelInputs:
    """The tables that a model reads. Views over monthly tables are inlined, so the month filter applies."""

    def __init__(self, db: Connection, model: SqlModel) -> None:
        self._db, self._model = db, model
        names, views = set(model.reads), []
        for view in reversed(models()):
            if view.staging and view.name in names and self._reads_months(view):
                names = (names - {view.name}) | view.reads
                views.append(view)
        self._views, self._tables = views[::-1], sorted(names)

    def rebuild_digest(self) -> str:
        """A hash whose change forces a full rebuild: of the SQL and a non-monthly table's inputs."""
        hashed = () if self._model.staging or self._model.monthly else self._tables
        sql = [model.sql for model in (*self._views, self._model)]
        return digest(sql, [changes.table_digest(self._db, table) for table in hashed])

    def months_due(self) -> list[DueMonth]:
        db, model = self._db, self._model
        if not model.monthly:
            return []
        digests = {
            table: changes.month_digests(db, table) for table in self._tables if changes.has_months(db, table)
        }
        others = [changes.table_digest(db, table) for table in self._tables if table not in digests]
        zone = scalar(db, "select zone from site_settings") or "UTC"
        parts = [self._due_month(month, digests, others, zone) for month in digests[model.monthly]]
        query = "select part::date, inputs from log_finished where stage = ? and part != '' order by part"
        finished = dict(db.execute(query, [model.name]).fetchall())
        gone = [DueMonth(month) for month in finished if month not in digests[model.monthly]]
        return gone + [part for part in parts if finished.get(part.month) != part.inputs]

    def _due_month(
        self, month: date, digests: dict[str, dict[date, MonthDigest]], others: list[str], zone: str
    ) -> DueMonth:
        filters, hashes = {}, []
        for table, months in digests.items():
            earlier = table in self._model.earlier
            filters[table] = f"month {'<=' if earlier else '='} '{month}'"
            hashes.append({m: s.digest for m, s in months.items() if m == month or (earlier and m < month)})
        later_days = {}
        if READINGS in digests:
            ends = (months[month].last_at for months in digests.values() if month in months)
            last_at = max(filter(None, ends), default=None)
            filters[READINGS] = changes.readings_filter(month, zone, last_at)
            after = (Month(month.year, month.month) + 1).first_day
            if last_at and (last_day := last_at.astimezone(ZoneInfo(zone)).date()) >= after:
                days = changes.reading_days(self._db, zone, after, last_day)
                later_days = {day: found.digest for day, found in days.items()}
        return DueMonth(month, digest(filters, hashes, later_days, others), self._query(month, filters))

    def _query(self, month: date, filters: dict[str, str]) -> str:
        """The model's SQL for one month, with CTEs that shadow its inputs by their filtered versions."""
        ctes = {table: f"from main.{table} where {condition}" for table, condition in filters.items()}
        ctes |= {view.name: view.sql for view in self._views}
        named = ",\n".join(f"{name} as not materialized (\n{sql}\n)" for name, sql in ctes.items())
        return f"with {named}\nfrom (\n{self._model.sql}\n) where month = '{month}'"

    def _reads_months(self, view: SqlModel) -> bool:
        views = {model.name: model for model in models() if model.staging}
        return any(
            self._reads_months(views[name]) if name in views else changes.has_months(self._db, name)
            for name in view.reads
        )
