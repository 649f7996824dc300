"""What an asset reports about the table that it wrote."""

from typing import Any

import dagster as dg

from energy_pipeline.warehouse.database import Warehouse, scalar


def table_metadata(warehouse: Warehouse, table: str, *, count: bool = True) -> dict[str, Any]:
    with warehouse.reading() as db:
        columns = [
            dg.TableColumn(name, kind) for name, kind, *_ in db.execute(f"describe {table}").fetchall()
        ]
        rows = {"dagster/row_count": scalar(db, f"select count(*) from {table}")} if count else {}
    return {"dagster/table_name": table, "dagster/column_schema": dg.TableSchema(columns), **rows}


def written(warehouse: Warehouse, table: str, **figures: Any) -> dg.MaterializeResult:
    """The result of the asset named `table`: its columns, its row count and any other figures."""
    return dg.MaterializeResult(asset_key=table, metadata={**table_metadata(warehouse, table), **figures})
