"""What a step tells Dagster about the tables that it wrote."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg
import pandas as pd

from energy_pipeline.defs.partial_months import COMPLETE
from energy_pipeline.defs.runs import (
    CATCH_UP_TAG,
    LIVE_TAG,
    Context,
    is_partial,
    partition_months,
    scope_of,
)
from energy_pipeline.forecasting.pipeline.completeness import has_all_issues
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import Connection, scalar

Metadata = dict[str, Any]
MAX_TABLE_ROWS = 50
MAX_PLOTS = 12  # of each measure: Dagster draws a plot for every number


def written(
    context: Context, project: Project, table: str, version: str | None = None, **figures: Any
) -> Iterator[dg.Output]:
    """The output of the asset named `table`, if it is selected: its columns, rows and any other figures.

    Assets downstream become stale when `version` changes. Without one, they do at each materialization.
    """
    if dg.AssetKey(table) not in context.selected_asset_keys:
        return
    with project.warehouse.reading() as db:
        columns = [
            dg.TableColumn(name, kind) for name, kind, *_ in db.execute(f"describe {table}").fetchall()
        ]
        is_view = scalar(db, "select count(*) from duckdb_views() where view_name = ?", [table])
        rows = {} if is_view else {"dagster/row_count": scalar(db, f"select count(*) from {table}")}
    metadata: Metadata = {
        "dagster/table_name": table,
        "dagster/column_schema": dg.TableSchema(columns),
    } | rows
    yield dg.Output(None, table, metadata | figures, dg.DataVersion(version) if version else None)


def _no_metadata(db: Connection, scope: Scope, month: Month) -> Metadata:
    return {}


@dataclass(frozen=True)
class MonthlyTable:
    """The table of an asset that is partitioned by month."""

    name: str
    describe: Callable[[Connection, Scope, Month], Metadata] = _no_metadata
    is_complete: Callable[[Connection, Scope, Month, str], bool] = has_all_issues  # for one forecast

    def written(
        self, context: Context, project: Project, changed: Collection[Month] = (), **figures: Any
    ) -> Iterator[dg.Output | dg.AssetMaterialization]:
        """As `written`, with each month's own metadata. `changed` months need not be the run's."""
        key, scope, partitions = (
            dg.AssetKey(self.name),
            scope_of(context, project.site),
            partition_months(context),
        )
        if key not in context.selected_asset_keys:
            return
        # Replaying a part of a month does not refresh the rest of it, so a stale month must stay stale.
        is_replay = is_partial(context.run.tags) and not {LIVE_TAG, CATCH_UP_TAG} & context.run.tags.keys()
        shown = context.instance.get_materialized_partitions(key) if is_replay else set()
        metadata: dict[Month, Metadata] = {}
        with project.warehouse.reading() as db:
            for month in sorted({*partitions, *changed}):
                is_whole = month in partitions and not is_partial(context.run.tags)
                is_complete = is_whole or (
                    (month in changed or str(month) not in shown)
                    and all(self.is_complete(db, scope, month, name) for name in project.site.forecasts)
                )
                if is_complete or month in partitions:
                    metadata[month] = self.describe(db, scope, month) | {COMPLETE: is_complete}
        for month in partitions:
            dg.AssetExecutionContext.get().add_asset_metadata(metadata[month], key, str(month))
        complete = [month for month in metadata if month not in partitions]
        yield from written(context, project, self.name, **figures)
        # The output's own event holds the versions of the inputs, by which Dagster tells a stale month.
        if complete and (event := _own_materialization(context, key)):
            for month in complete:
                yield dg.AssetMaterialization(
                    key, metadata={**event.metadata, **metadata[month]}, partition=str(month), tags=event.tags
                )


def _own_materialization(context: Context, key: dg.AssetKey) -> dg.AssetMaterialization | None:
    recent = context.instance.fetch_materializations(key, limit=1).records
    if not (recent and recent[0].run_id == context.run.run_id):  # another run has written one since
        recent = context.instance.fetch_materializations(key, limit=1000).records
    return next(
        (record.asset_materialization for record in recent if record.run_id == context.run.run_id), None
    )


def as_table(rows: pd.DataFrame) -> dg.TableMetadataValue:
    """The first rows, as metadata."""
    shown = rows.head(MAX_TABLE_ROWS).round(4).astype(object)
    records = shown.where(shown.notna(), None).to_dict("records")
    return dg.MetadataValue.table([dg.TableRecord(record) for record in records])


def by_series(rows: pd.DataFrame, measure: str) -> Metadata:
    """A column's median, and its value for the first few series. Dagster plots each over the months."""
    known = rows.dropna(subset=measure).drop_duplicates(["forecast", "series"], keep="last")
    values = {
        f"{measure}: {row.series}, {row.forecast}": float(getattr(row, measure))
        for row in known.head(MAX_PLOTS).itertuples()
    }
    return {f"{measure}: median": float(known[measure].median())} | values if values else {}
