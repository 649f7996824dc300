"""The models in dbt_like_sql/: one SELECT each, with dependencies parsed from the SQL."""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import duckdb

PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True)
class SqlModel:
    name: str
    sql: str
    staging: bool  # a staging model is a view, and a mart a table
    reads: frozenset[str]
    monthly: str | None  # the table for each of whose months it is built; see marts.py
    earlier: frozenset[str]  # the tables of which each month also reads the months before it

    @property
    def description(self) -> str:
        """The comment that the file opens with."""
        comment = itertools.takewhile(lambda line: re.match("--(?! @)", line), self.sql.splitlines())
        return " ".join(line.removeprefix("--").strip() for line in comment)

    def build(self, db: duckdb.DuckDBPyConnection, *, empty: bool = False) -> None:
        """Build the whole model, or with `empty` only its columns. `marts.refresh` is incremental."""
        query = f"from (\n{self.sql}) limit 0" if empty else self.sql
        db.execute(f"create or replace {'view' if self.staging else 'table'} {self.name} as\n{query}")


def folder() -> Path:
    """Inside the package once it is installed, and beside it in a checkout."""
    shipped = PACKAGE / "dbt_like_sql"
    return shipped if shipped.is_dir() else PACKAGE.parent / "dbt_like_sql"


@cache
def models() -> tuple[SqlModel, ...]:
    """All models, each after those that it reads."""
    with duckdb.connect() as parser:
        found = {file.stem: _model(parser, file) for file in sorted(folder().glob("*/*.sql"))}
    order = TopologicalSorter({name: sorted(model.reads) for name, model in found.items()}).static_order()
    return tuple(found[name] for name in order if name in found)


def with_ancestors(name: str) -> list[SqlModel]:
    """The models that this one reads, directly or not, in the order of `models`, and then this one."""
    wanted = {name}
    for model in reversed(models()):
        if model.name in wanted:
            wanted |= model.reads
    return [model for model in models() if model.name in wanted]


def _model(parser: duckdb.DuckDBPyConnection, file: Path) -> SqlModel:
    sql = file.read_text(encoding="utf-8")
    monthly = next(iter(re.findall(r"^-- @monthly (\w+)$", sql, re.MULTILINE)), None)
    earlier = frozenset(re.findall(r"^-- @earlier (\w+)$", sql, re.MULTILINE))
    return SqlModel(file.stem, sql, file.parent.name == "staging", _reads(parser, sql), monthly, earlier)


def _reads(parser: duckdb.DuckDBPyConnection, sql: str) -> frozenset[str]:
    [(tree,)] = parser.execute("select json_serialize_sql(?)", [sql]).fetchall()
    nodes = list(_nodes(json.loads(tree)))
    tables = {node["table_name"] for node in nodes if node.get("type") == "BASE_TABLE"}
    own = {entry["key"] for node in nodes if "cte_map" in node for entry in node["cte_map"]["map"]}
    return frozenset(tables - own)


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    if isinstance(tree, dict | list):
        for child in tree.values() if isinstance(tree, dict) else tree:
            yield from _nodes(child)
