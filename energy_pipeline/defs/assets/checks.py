"""The checks of the raw readings."""

from collections.abc import Iterator

import dagster as dg
import pandas as pd

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import MAX_TABLE_ROWS, Metadata, as_table, written
from energy_pipeline.defs.runs import Context, scope_of
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.series import checked_state
from energy_pipeline.quality.checks.suites import checks_of
from energy_pipeline.quality.checks.validation import CheckResult, require_passed, run_checks
from energy_pipeline.site.settings import Site

TABLES = {
    "core_checks": "How each check of the raw readings came out. Written with it: `core_check_failures`, "
    "`core_coverage`, and `core_impossible_values`, which lists the readings to mask as impossible."
}
IMPOSSIBLE_VALUES = f"""
    select series, quantity, strftime(timezone(?, starts_at), '%Y-%m-%d %H:%M') as local_start, value
    from core_impossible_values order by starts_at desc, series, quantity limit {MAX_TABLE_ROWS}
"""


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    checks = [
        dg.AssetCheckSpec(
            check.name, asset="core_checks", description=check.description, blocking=check.blocking
        )
        for check in checks_of(site)
    ]
    return [step(check_readings, specs("checks", TABLES, ["raw_readings"]), check_specs=checks)]


def check_readings(
    context: dg.AssetExecutionContext, project: ProjectResource
) -> Iterator[dg.Output | dg.AssetCheckResult]:
    results = checks_for_run(context, project)
    with project.warehouse.reading() as db:
        version = checked_state(db)
    yield from written(context, project, "core_checks", version)
    selected = {key.name for key in context.selected_asset_check_keys}
    yield from (_as_dagster_result(project, result) for result in results if result.check.name in selected)
    with project.warehouse.reading() as db:
        require_passed(db)


def checks_for_run(context: Context, project: Project) -> list[CheckResult]:
    return run_checks(project, scope_of(context, project.site).at)


def _as_dagster_result(project: Project, result: CheckResult) -> dg.AssetCheckResult:
    metadata: Metadata = {"checked": result.checked, "failed": result.failed}
    if result.failures:
        metadata["failing_rows"] = as_table(pd.DataFrame(result.failures, columns=["subject", "finding"]))
    if result.failures and result.check.name == "range":
        found = project.warehouse.frame(IMPOSSIBLE_VALUES, [project.site.timezone])
        metadata["latest_impossible_values"] = as_table(found)
    return dg.AssetCheckResult(
        asset_key="core_checks",
        check_name=result.check.name,
        passed=not result.failed,
        severity=dg.AssetCheckSeverity.ERROR if result.check.blocking else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )
