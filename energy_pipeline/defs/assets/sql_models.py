"""Each SQL model as an asset."""

from collections.abc import Iterable, Iterator

import dagster as dg

from energy_pipeline.defs import staleness
from energy_pipeline.defs.assets import metrics, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import written
from energy_pipeline.warehouse.marts import refresh
from energy_pipeline.warehouse.settings import require_settings
from energy_pipeline.warehouse.sql_models import SqlModel, models, with_ancestors

WRITTEN_WITH = {"out_plan_replay": "out_plan_hindsight"}  # the asset of a table that is none itself


def sql_assets(
    upstream: Iterable[dg.AssetSpec], months: dg.PartitionsDefinition
) -> list[dg.AssetsDefinition]:
    """The models whose tables this site has."""
    groups = {spec.key.to_user_string(): spec.group_name for spec in upstream}
    assets = []
    for model in models():
        if _assets_read(model) <= groups.keys():
            read = {groups[table] for table in _assets_read(model)}
            groups[model.name] = next((group for group in ("community", "plans") if group in read), "metrics")
            spec = _spec(model, groups[model.name])
            is_monthly = model.name == metrics.NAME
            assets.append(
                metrics.monthly_asset(spec, months) if is_monthly else step(build, [spec], name=model.name)
            )
    return assets


def build(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    *_, model = with_ancestors(name := context.asset_key.to_user_string())
    if model.monthly:
        with project.warehouse.reading() as db:
            require_settings(db)
    built = refresh(project.warehouse, model)
    version = staleness.BY_MONTH if name == "core_scores" else None  # which out_metrics reads
    yield from written(context, project, name, version, **({"months_built": built} if model.monthly else {}))


def _assets_read(model: SqlModel) -> set[str]:
    return {WRITTEN_WITH.get(table, table) for table in model.reads}


def _spec(model: SqlModel, group: str | None) -> dg.AssetSpec:
    read = _assets_read(model)
    return dg.AssetSpec(
        model.name,
        deps=sorted(read | {"site_settings"} if model.monthly else read),  # months are local
        group_name=group,
        description=f"{model.description}\n\n```sql\n{model.sql}```",
        kinds={"sql", "duckdb"},
    )
