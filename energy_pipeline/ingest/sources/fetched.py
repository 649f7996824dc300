"""The rows of a weather or price service, with an entry in raw_files for each fetch.

Only services have negative file ids.
"""

from collections.abc import Sequence

import pandas as pd

from energy_pipeline.ingest.deliveries.removing import delete_files
from energy_pipeline.ingest.deliveries.settling import hand_on
from energy_pipeline.ingest.deliveries.tables import Changes, RowTable, take_ids
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import SpotService
from energy_pipeline.warehouse.database import Connection, insert, scalar
from energy_pipeline.warehouse.findings import close_findings

PRICE_SERVICE = "price_service"  # its section


def add(
    db: Connection,
    table: RowTable,
    section: str,
    path: str,
    content_hash: str,
    last_stamp: pd.Timestamp | None,
    rows: pd.DataFrame,
) -> None:
    """Store rows as one more entry of raw_files."""
    file_id = scalar(db, "select least(min(file_id), 0) - 1 from raw_files")
    db.execute(
        """insert into raw_files
            (file_id, section, source, path, content_hash, last_stamp, row_count, absent_is_zero)
        values (?, ?, 0, ?, ?, ?, ?, false)""",
        [file_id, section, path, content_hash, last_stamp, len(rows)],
    )
    version = next(take_ids(db, 1))
    insert(db, table.table, rows.assign(file_id=file_id, version=version, delivery=version))
    changes = Changes()
    if len(rows):
        firsts = rows.groupby(table.name)["starts_at"].min()
        changes.add(table, ((str(name), first.value // 1000) for name, first in firsts.items()))
    hand_on(db, changes)


def remove(db: Connection, section: str, condition: str, parameters: Sequence[object] = ()) -> None:
    """Delete a section's entries of raw_files that meet an SQL condition, with their rows."""
    query, changes = f"select file_id from raw_files where section = ? and ({condition})", Changes()
    delete_files(
        db, [file_id for (file_id,) in db.execute(query, [section, *parameters]).fetchall()], changes
    )
    hand_on(db, changes)


def delete_unused_services(db: Connection, site: Site) -> None:
    """Deletes the rows and findings of services removed from site.yaml, whose own assets no longer run."""
    for section, used in {"open_meteo": site.open_meteo, "regional": site.regional}.items():
        if not used:
            remove(db, section, "true")
            db.execute("delete from raw_sources where section = ?", [section])
            close_findings(db, section)
    # Prices stay, since a service may no longer have those of an earlier tariff.
    if not isinstance(site.spot, SpotService):
        close_findings(db, PRICE_SERVICE)
    if not site.spot:
        close_findings(db, "prices")
