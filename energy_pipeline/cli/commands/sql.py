from pathlib import Path

import click
import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline.api.querying import query_result
from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing
from energy_pipeline.project import Project
from energy_pipeline.spreadsheets import csv_text


@click.command("sql")
@with_project
@click.argument("query")
@click.option(
    "--out", type=click.Path(path_type=Path, dir_okay=False), help="Write to a .csv or .parquet file."
)
def command(project: Project, query: str, out: Path | None) -> None:
    """Read the warehouse. Times are in UTC."""
    if out and out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{out}: give --out a name that ends in .csv or .parquet.")
    with query_result(project, query) as result:
        table = _with_durations_as_text(result).to_arrow_table()

    if out is None:
        click.echo(_shown(table) if len(table) else "No rows.")
        return
    with replacing(out) as scratch:
        if out.suffix.lower() == ".parquet":
            pq.write_table(table, scratch)
        else:
            cells = zip(*(column.to_pylist() for column in table.columns), strict=True)
            scratch.write_text(csv_text([table.column_names, *cells]), encoding="utf-8", newline="")


def _with_durations_as_text(result: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Neither pandas nor Parquet has DuckDB's kind of interval."""
    casts = ["::varchar" * ("INTERVAL" in str(kind)) for kind in result.types]
    names = (name.replace('"', '""') for name in result.columns)
    columns = (f'#{n}{cast} as "{name}"' for n, (cast, name) in enumerate(zip(casts, names, strict=True), 1))
    return result.project(", ".join(columns)) if any(casts) else result


def _shown(table: pa.Table) -> str:
    """A line for each row: pandas would spread a list, such as a forecast's quantiles, over several."""
    for number, column in enumerate(table.columns):
        if pa.types.is_nested(column.type):
            texts = pa.array([_text(value) for value in column.to_pylist()], pa.string())
            table = table.set_column(number, table.column_names[number], texts)
    return table.to_pandas(types_mapper=pd.ArrowDtype).to_string(index=False, na_rep="")


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
