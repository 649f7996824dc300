"""Files to the raw tables."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.defs.metadata import written
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project

TABLES = {
    "raw_readings": "Each value of the readings files, at the file's own resolution, in UTC and mean kW.",
    "raw_weather": "Each value of the weather files, with the issue time of its run.",
}


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    # One step for both, so that a refused source leaves the whole warehouse as it was.
    @dg.multi_asset(
        specs=[dg.AssetSpec(name, description=text, skippable=True) for name, text in TABLES.items()],
        group_name="ingest",
        can_subset=True,
    )
    def raw_tables(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        for section, counts in ingest(project).items():
            if dg.AssetKey(f"raw_{section}") in context.selected_asset_keys:
                yield written(project.warehouse, f"raw_{section}", **counts)

    return dg.Definitions(assets=[raw_tables])
