"""The checks of the raw readings, and the check that shows all other findings."""

from collections.abc import Iterator, Sequence

import dagster as dg
import pandas as pd

from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import MAX_TABLE_ROWS, Metadata, as_table, written
from energy_pipeline.defs.runs import Context, scope_of
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.results import CheckResult
from energy_pipeline.quality.checks.series import checked_state
from energy_pipeline.quality.checks.suites import checks_of
from energy_pipeline.quality.checks.validation import require_passed, run_checks
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.findings import Finding, local_time, open_findings

TABLES = {
    "core_checks": "How each check of the raw readings came out. Written with it: `core_check_failures`, "
    "`core_failing_readings`, `core_coverage`, and `core_impossible_values`, the readings to mask."
}
FAILING_READINGS = f"""
    select series, quantity, strftime(timezone($zone, starts_at), '%Y-%m-%d %H:%M') as local_start,
        strftime(timezone($zone, ends_at), '%Y-%m-%d %H:%M') as local_end, value, path as file, line
    from core_failing_readings where name = $name
    order by starts_at desc, series, quantity limit {MAX_TABLE_ROWS}
"""
OTHER_FINDINGS = dg.AssetCheckSpec(
    "findings",
    asset="report",
    description="No file, meter, member, tariff, forecast or plan has an error or a warning.",
)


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
    selected = {key.name for key in context.selected_asset_check_keys}
    results = [result for result in checks_for_run(context, project) if result.check.name in selected]
    with project.warehouse.reading() as db:
        version, findings = checked_state(db), open_findings(db)
        shown = [_as_dagster_result(db, project.site, result, findings) for result in results]
    yield from written(context, project, "core_checks", version)
    yield from shown
    with project.warehouse.reading() as db:
        require_passed(db)


def checks_for_run(context: Context, project: Project) -> list[CheckResult]:
    scope = scope_of(context, project.site)
    return run_checks(project, scope.at, live=scope.live)


def other_findings(project: Project) -> dg.AssetCheckResult:
    """The findings whose kind is no check's name."""
    names = {check.name for check in checks_of(project.site)}
    with project.warehouse.reading() as db:
        findings = [finding for finding in open_findings(db) if finding.kind not in names]
    return _result(OTHER_FINDINGS.asset_key, OTHER_FINDINGS.name, project.site, findings, {})


def _as_dagster_result(
    db: Connection, site: Site, result: CheckResult, findings: Sequence[Finding]
) -> dg.AssetCheckResult:
    """Another step may have findings of the check's kind too, such as conflicts between files."""
    name = result.check.name
    metadata: Metadata = {"checked": result.checked, "failed": result.failed}
    if result.failures:
        metadata["failing_rows"] = as_table(pd.DataFrame(result.failures, columns=["subject", "finding"]))
        if len(readings := db.execute(FAILING_READINGS, {"zone": site.timezone, "name": name}).df()):
            metadata["latest_impossible_values" if name == "range" else "failing_readings"] = as_table(
                readings
            )
    own = [finding for finding in findings if finding.kind == name]
    return _result(dg.AssetKey("core_checks"), name, site, own, metadata)


def _result(
    asset: dg.AssetKey, name: str, site: Site, findings: Sequence[Finding], metadata: Metadata
) -> dg.AssetCheckResult:
    rows = [
        (
            each.severity,
            each.kind,
            each.subject,
            each.since and local_time(each.since, site.timezone),
            each.message,
        )
        for each in findings[:MAX_TABLE_ROWS]
    ]
    if rows:
        table = as_table(pd.DataFrame(rows, columns=["severity", "kind", "subject", "since", "finding"]))
        metadata = {"findings": table, "failing_rows": table} | metadata
    is_error = any(finding.severity == "error" for finding in findings)
    return dg.AssetCheckResult(
        asset_key=asset,
        check_name=name,
        passed=not any(finding.needs_attention for finding in findings),
        severity=dg.AssetCheckSeverity.ERROR if is_error else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )
