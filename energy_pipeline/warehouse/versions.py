"""Creating a warehouse, and the stamp that says which format it has."""

from pathlib import Path

import duckdb

from energy_pipeline.errors import InputError, newer_release
from energy_pipeline.warehouse import sql_models

# Raise this with any change to schema/ after a release, and migrate the older formats in `check`.
FORMAT = 1
SCHEMA = Path(__file__).parent / "schema"


def create(db: duckdb.DuckDBPyConnection) -> None:
    """Every table, empty, so that no reader has to ask whether a step has run yet."""
    db.begin()
    db.execute("create table warehouse_format as select ?::integer as version", [FORMAT])
    for file in sorted(SCHEMA.glob("*.sql")):
        db.execute(file.read_text(encoding="utf-8"))
    for model in sql_models.models():
        model.build(db)
    db.commit()


def check(db: duckdb.DuckDBPyConnection, path: Path) -> None:
    try:
        [(version,)] = db.execute("select version from warehouse_format").fetchall()
    except duckdb.CatalogException:
        raise InputError(f"{path}: not a warehouse of energy-pipeline. Choose another --home.") from None
    if version > FORMAT:
        raise newer_release(path, version, FORMAT)
