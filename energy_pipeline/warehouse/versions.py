"""Creating a warehouse, and migrating one of an older format."""

from pathlib import Path

import duckdb

from energy_pipeline.errors import InputError
from energy_pipeline.migrations import Migrations
from energy_pipeline.warehouse import sql_models

# schema/ describes the current format. After a release, each change to it also needs a migration.
SCHEMA = Path(__file__).with_name("schema")
MIGRATIONS = Migrations(Path(__file__).with_name("migrations"))


def create(db: duckdb.DuckDBPyConnection) -> None:
    """Every table, empty, so that no reader has to ask whether a step has run yet."""
    db.begin()
    db.execute("create table warehouse_format as select ?::integer as version", [MIGRATIONS.format])
    for file in sorted(SCHEMA.glob("*.sql")):
        db.execute(file.read_text(encoding="utf-8"))
    _add_missing_models(db)
    db.commit()


def format_of(db: duckdb.DuckDBPyConnection, path: Path) -> int:
    """The warehouse's format. Raises InputError unless this release can read or migrate it."""
    try:
        [(found,)] = db.execute("select version from warehouse_format").fetchall()
    except duckdb.CatalogException:
        raise InputError(f"{path}: not a warehouse of energy-pipeline. Choose another --home.") from None
    MIGRATIONS.pending(path, found)
    return found


def migrate(db: duckdb.DuckDBPyConnection, path: Path) -> None:
    """Applies the pending migrations and the new format stamp in one transaction."""
    if scripts := MIGRATIONS.pending(path, format_of(db, path)):
        db.begin()
        for script in scripts:
            db.execute(script)
        _add_missing_models(db)
        db.execute("update warehouse_format set version = ?", [MIGRATIONS.format])
        db.commit()


def _add_missing_models(db: duckdb.DuckDBPyConnection) -> None:
    """Without rows, and every view anew. A run fills the tables, and rebuilds any whose SQL has changed."""
    present = {name for (name,) in db.execute("show tables").fetchall()}
    for model in sql_models.models():
        if model.staging or model.name not in present:
            model.build(db, empty=not model.staging)
