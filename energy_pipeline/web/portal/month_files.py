"""The snapshot's large tables: a Parquet file for each month, written only when that month changes."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline.files import replacing
from energy_pipeline.hashing import digest
from energy_pipeline.site.clock import Grid
from energy_pipeline.warehouse.changes import READINGS, month_digests, readings_filter
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web import snapshot
from energy_pipeline.web.portal.documents import MonthFiles

# Each is sorted by what a page asks for, so that it reads a small part of a file.
SERIES = """
    select series, quantity, starts_at, value, corrected_value, clean_value, mask_reason, estimated
    from core_readings where {within} order by series, quantity, starts_at
"""
# Of the issues that cover an interval, the earliest: it had to look furthest ahead.
FORECASTS = """
    select series, forecast, starts_at, min(issued_at) as issued_at, arg_min(mean, issued_at) as mean,
        arg_min(quantiles[list_position(levels, 0.1)], issued_at) as lower,
        arg_min(quantiles[list_position(levels, 0.9)], issued_at) as upper
    from out_forecasts where month = '{month}' group by all order by series, forecast, starts_at
"""
BILLED = """
    select member, starts_at, demand_kwh, generation_kwh, own_kwh, received_kwh, imported_kwh, supplied_kwh,
        exported_kwh, estimated, community_price::double as community_price, sell_price::double as sell_price,
        import_price::double as import_price, export_price::double as export_price
    from {table} where month = '{month}' order by member, starts_at
"""
ESTIMATES = "select series, starts_at, kw from core_estimates where month = '{month}' order by all"
ESTIMATED_MONTHS = "select month, sum(hash(series, starts_at, kw))::varchar from core_estimates group by all"
ROWS_IN_GROUP = 50_000


def export(db: Connection, home: Path, grid: Grid) -> MonthFiles:
    """Writes the files that are missing. A name has a hash of all that the file is made from."""
    closed = dict(
        db.execute("select billed_in, max(closed_at)::varchar from closed_statements group by 1").fetchall()
    )
    priced = [
        month_digests(db, table) for table in ("out_sharing", "community_intervals", "core_member_prices")
    ]
    has_estimates = scalar(db, "select count(*) from duckdb_tables() where table_name = 'core_estimates'")
    estimated = db.execute(ESTIMATED_MONTHS).fetchall() if has_estimates else []
    wanted: dict[str, dict[date, tuple[str, object]]] = {
        "estimates": {month: (ESTIMATES.format(month=month), hashed) for month, hashed in estimated},
        "readings": {
            month: (SERIES.format(within=readings_filter(month, grid.zone)), found.digest)
            for month, found in month_digests(db, READINGS).items()
        },
        "forecasts": {
            month: (FORECASTS.format(month=month), found.digest)
            for month, found in month_digests(db, "out_forecasts").items()
        },
        "billed": {
            month: (
                BILLED.format(table="stg_priced_sharing", month=month),
                [own[month].digest for own in priced if month in own],
            )
            for month in priced[0]
        }
        | {month: (BILLED.format(table="closed_intervals", month=month), at) for month, at in closed.items()},
    }
    names = {
        kind: {
            f"{month:%Y-%m}": _written(db, home, kind, month, *made) for month, made in sorted(months.items())
        }
        for kind, months in wanted.items()
    }
    return MonthFiles(hours=grid.hours, **names)


def _written(db: Connection, home: Path, kind: str, month: date, query: str, inputs: object) -> str:
    path = snapshot.folder(home) / kind / f"{month:%Y-%m}.{digest(query, inputs)}.parquet"
    if not path.exists():
        with replacing(path) as scratch:
            options = f"format parquet, row_group_size {ROWS_IN_GROUP}"
            db.execute(f"copy ({query}) to $file ({options})", {"file": str(scratch)})
    return path.name


def prune(home: Path, files: MonthFiles) -> None:
    """Deletes the other files, but keeps each month's newest: a download may still be reading it."""
    for kind, names in files.model_dump(exclude={"hours"}).items():
        months, folder = set(names), snapshot.folder(home) / kind
        spare = [path for path in folder.glob("*.parquet") if path.name not in names.values()]
        for path in sorted(spare, key=lambda path: path.stat().st_mtime_ns, reverse=True):
            if (month := path.name.partition(".")[0]) in months:
                months.remove(month)
            else:
                path.unlink()


def read(
    home: Path, kind: str, names: Iterable[str], wanted: Mapping[str, Sequence[Any]]
) -> pd.DataFrame | None:
    """The rows of those files whose columns have one of the `wanted` values. None without a file."""
    filters = [(column, "in", list(values)) for column, values in wanted.items()]
    paths = (snapshot.folder(home) / kind / name for name in names)
    tables = [pq.read_table(path, filters=filters, use_threads=False) for path in paths]
    return (
        pa.concat_tables(tables, promote_options="default").to_pandas(use_threads=False) if tables else None
    )
