"""Change detection: which months of a table have changed, without scanning the large tables."""

from dataclasses import dataclass
from datetime import date, datetime

from energy_pipeline.hashing import digest
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import Connection, scalar

READINGS = "core_readings"
# A hash that does not depend on row order. DuckDB's row hash ends with an XOR, so it is hashed again before
# the sum.
ROWS_DIGEST = "sum(hash(hash(each_row)))::varchar"


@dataclass(frozen=True)
class MonthDigest:
    """The version of one month of a table."""

    digest: str
    last_at: datetime | None  # its latest starts_at: for forecasts, that can lie in a later month


@dataclass(frozen=True)
class ReadingDay:
    """One local day of core_readings."""

    digest: str
    settled_at: datetime  # when the last of its readings, masks and repairs was known


def mark_changed(db: Connection, table: str, month: date) -> None:
    """Give a new digest to a month of a table too large to hash. Call it last in the writing transaction."""
    before = scalar(db, "select digest from log_months where name = ? and month = ?", [table, month])
    _record_month(db, table, month, f"'{digest(before)}'")


def mark_content(db: Connection, table: str, month: date) -> None:
    """Record the content hash of a month just written. If it is unchanged, nothing downstream is rebuilt."""
    _record_month(db, table, month, ROWS_DIGEST)


def delete_month(db: Connection, table: str, month: date) -> None:
    """Delete a month's rows, and its digest."""
    db.execute(f"delete from {table} where month = ?", [month])
    db.execute("delete from log_months where name = ? and month = ?", [table, month])


def has_months(db: Connection, table: str) -> bool:
    return table == READINGS or "month" in _columns(db, table)


def month_digests(db: Connection, table: str) -> dict[date, MonthDigest]:
    """The digest of each month, in order: as recorded in log_months or, if none is, hashed from the rows."""
    if table == READINGS:
        query = f"select month, {ROWS_DIGEST}, max(last_at) from core_versions as each_row group by month"
        rows = db.execute(query).fetchall()
    else:
        rows = db.execute("select month, digest, last_at from log_months where name = ?", [table]).fetchall()
        query = f"select month, {ROWS_DIGEST}, {_last_at(db, table)} from {table} as each_row group by month"
        rows = rows or db.execute(query).fetchall()
    return {month: MonthDigest(*rest) for month, *rest in sorted(rows)}


def table_digest(db: Connection, table: str) -> str:
    """A hash that changes when the table does."""
    if has_months(db, table):
        return digest({month: found.digest for month, found in month_digests(db, table).items()})
    return digest(scalar(db, f"select {ROWS_DIGEST} from {table} as each_row"))


def reading_days(db: Connection, zone: str, first: date, last: date) -> dict[date, ReadingDay]:
    """A digest per local day from `first` through `last`. It writes to log_days, so needs a transaction."""
    hashed = set(db.execute("select distinct month, inputs from log_days").fetchall())
    months = {month: digest(found.digest, zone) for month, found in month_digests(db, READINGS).items()}
    for month, inputs in months.items() - hashed:
        if first.replace(day=1) <= month <= last:
            _hash_days(db, zone, month, inputs)
    rows = db.execute(
        "select month, day, digest, settled_at from log_days where day between ? and ? order by day",
        [first, last],
    ).fetchall()
    return {day: ReadingDay(*rest) for month, day, *rest in rows if month in months}


def readings_filter(month: date, zone: str, through: datetime | None = None) -> str:
    """A SQL condition on starts_at for a local month, extended to include `through` if that is later."""
    local = Month(month.year, month.month)
    start, end = local.start(zone), local.end(zone)
    until = f"<= '{through.isoformat()}'" if through and through >= end else f"< '{end.isoformat()}'"
    return f"starts_at >= '{start.isoformat()}' and starts_at {until}"


def _hash_days(db: Connection, zone: str, month: date, inputs: str) -> None:
    db.execute("delete from log_days where month = ?", [month])
    db.execute(
        f"""
        insert into log_days
        select $month, $inputs, timezone($zone, starts_at)::date as day, sum(hashed::hugeint), max(settled_at)
        from (
            select starts_at, {ROWS_DIGEST} as hashed,
                greatest(max(known_at), max(masked_at), max(repaired_at)) as settled_at
            from core_readings as each_row where {readings_filter(month, zone)} group by starts_at
        )
        group by day
        """,
        {"month": month, "inputs": inputs, "zone": zone},
    )


def _record_month(db: Connection, table: str, month: date, digest_sql: str) -> None:
    db.execute("delete from log_months where name = ? and month = ?", [table, month])
    db.execute(
        f"""
        insert into log_months
        select $table, $month, coalesce({digest_sql}, ''), {_last_at(db, table)}
        from {table} as each_row where month = $month
        """,
        {"table": table, "month": month},
    )


def _last_at(db: Connection, table: str) -> str:
    return "max(starts_at)" if "starts_at" in _columns(db, table) else "max(null::timestamptz)"


def _columns(db: Connection, table: str) -> list[str]:
    return db.sql(f"from {table}").columns
