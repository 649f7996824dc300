"""What `sql` does, as a command and as a method."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from energy_pipeline.errors import ArgumentError, InputError
from energy_pipeline.project import Project


@contextmanager
def query_result(project: Project, query: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """Fetch the rows within the block, which holds the warehouse's lock."""
    if not project.warehouse.path.exists():
        raise InputError(
            f"{project.warehouse.path}: there is no warehouse yet. Run or backfill the site first."
        )
    try:
        with project.warehouse.reading() as db:
            if (result := db.sql(query)) is None:
                raise ArgumentError("That is not a query. Try  show tables")
            yield result
    except duckdb.Error as error:
        raise ArgumentError(str(error)) from None
