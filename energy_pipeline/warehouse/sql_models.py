"""The models in dbt_like_sql/: one SELECT each, in the order that their own SQL implies."""

import itertools
import json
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

    @property
    def description(self) -> str:
        """The comment that the file opens with."""
        comment = itertools.takewhile(lambda line: line.startswith("--"), self.sql.splitlines())
        return " ".join(line.removeprefix("--").strip() for line in comment)

    def build(self, db: duckdb.DuckDBPyConnection) -> None:
        db.execute(f"create or replace {'view' if self.staging else 'table'} {self.name} as\n{self.sql}")


@cache
def models() -> tuple[SqlModel, ...]:
    """All models, each after those that it reads."""
    shipped = PACKAGE / "dbt_like_sql"
    folder = shipped if shipped.is_dir() else PACKAGE.parent / "dbt_like_sql"
    found = {}
    with duckdb.connect() as parser:
        for file in sorted(folder.glob("*/*.sql")):
            sql = file.read_text(encoding="utf-8")
            found[file.stem] = SqlModel(file.stem, sql, file.parent.name == "staging", _reads(parser, sql))
    order = TopologicalSorter({name: sorted(model.reads) for name, model in found.items()}).static_order()
    return tuple(found[name] for name in order if name in found)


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
