"""Rows of the warehouse in the form that templates and documents take."""

from typing import Any

from energy_pipeline.warehouse.database import Connection, Parameters


def records(db: Connection, query: str, parameters: Parameters = None) -> list[dict[str, Any]]:
    """One dict for each row, with None for null and aware times."""
    result = db.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
