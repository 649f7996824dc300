"""A weather service's rows in raw_files and raw_weather. Only services have negative file ids."""

from collections.abc import Sequence

import pandas as pd

from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert, scalar


def add(
    db: Connection,
    section: str,
    path: str,
    content_hash: str,
    last_stamp: pd.Timestamp | None,
    rows: pd.DataFrame,
) -> None:
    """Store weather rows as one more entry of raw_files."""
    file_id = scalar(db, "select least(min(file_id), 0) - 1 from raw_files")
    db.execute(
        """insert into raw_files
            (file_id, section, source, path, content_hash, last_stamp, row_count, absent_is_zero)
        values (?, ?, 0, ?, ?, ?, ?, false)""",
        [file_id, section, path, content_hash, last_stamp, len(rows)],
    )
    insert(db, "raw_weather", rows.assign(file_id=file_id))


def remove(db: Connection, section: str, condition: str, parameters: Sequence[object] = ()) -> None:
    """Delete a section's entries of raw_files that meet an SQL condition, with their rows."""
    chosen = f"from raw_files where section = ? and ({condition})"
    for table in ("raw_weather", "raw_bad_cells"):
        db.execute(f"delete from {table} where file_id in (select file_id {chosen})", [section, *parameters])
    db.execute(f"delete {chosen}", [section, *parameters])


def delete_unused_services(db: Connection, site: Site) -> None:
    """Deletes the rows and warnings of services removed from site.yaml, whose own assets no longer run."""
    for section, used in {"open_meteo": site.open_meteo, "regional": site.regional}.items():
        if not used:
            remove(db, section, "true")
            db.execute("delete from log_findings where stage = ?", [section])
