"""Each SQL model as an asset."""

from collections.abc import Iterable

import dagster as dg

from energy_pipeline.defs.metadata import table_metadata
from energy_pipeline.warehouse.database import Warehouse
from energy_pipeline.warehouse.marts import refresh
from energy_pipeline.warehouse.sql_models import SqlModel, models


def sql_assets(warehouse: Warehouse, upstream: Iterable[dg.AssetSpec]) -> list[dg.AssetsDefinition]:
    """The models whose tables this site has. Each joins the group of the latest stage that it reads."""
    groups = {spec.key.to_user_string(): spec.group_name or "default" for spec in upstream}
    stages = list(dict.fromkeys(groups.values()))
    assets = []
    for model in models():
        if model.reads <= groups.keys():
            groups[model.name] = max((groups[table] for table in model.reads), key=stages.index)
            assets.append(_asset(warehouse, model, groups[model.name]))
    return assets


def _asset(warehouse: Warehouse, model: SqlModel, group: str) -> dg.AssetsDefinition:
    @dg.asset(
        name=model.name,
        deps=sorted(model.reads | {"site_settings"} if model.monthly else model.reads),  # months are local
        group_name=group,
        description=f"{model.description}\n\n```sql\n{model.sql}```",
        kinds={"sql", "duckdb"},
    )
    def build() -> dg.MaterializeResult:
        built = refresh(warehouse, model)
        metadata = table_metadata(warehouse, model.name, count=not model.staging)
        return dg.MaterializeResult(metadata=metadata | ({"months_built": built} if model.monthly else {}))

    return build
