"""Checked readings and weather on the site's grid."""

import logging
from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from energy_pipeline.defs.metadata import written
from energy_pipeline.defs.runs import AT_TAG
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.suites import checks_of
from energy_pipeline.quality.checks.validation import CheckResult, run_checks
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.quality.weather import update_weather

log = logging.getLogger(__name__)

TABLES = {
    "core_series": "Every series with its kind and capacity, the derived ones and the totals included.",
    "core_readings": "Readings at the site's step: as measured, as cleaned, and why they were masked.",
    "core_stops": "The stops in the maintenance log, and when each was announced.",
}
MOST_FAILING_ROWS = 50
IMPOSSIBLE_VALUES = f"""
    select series, quantity, strftime(timezone(?, starts_at), '%Y-%m-%d %H:%M') as local_start, value
    from core_readings where mask_reason = 'impossible'
    order by starts_at desc, series, quantity limit {MOST_FAILING_ROWS}
"""


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    site, warehouse = project.site, project.warehouse

    @dg.multi_asset(
        specs=[dg.AssetSpec(name, deps=["raw_readings"], description=text) for name, text in TABLES.items()],
        check_specs=[
            dg.AssetCheckSpec(
                check.name, asset="core_readings", description=check.description, blocking=check.blocking
            )
            for check in checks_of(site)
        ],
        group_name="quality",
    )
    def clean_readings(
        context: dg.AssetExecutionContext,
    ) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
        redone, at = update_readings(project), context.run.tags.get(AT_TAG)
        outcomes = run_checks(project, pd.Timestamp(at) if at else None)
        yield written(warehouse, "core_series", series_redone=redone)
        yield written(warehouse, "core_readings")
        yield written(warehouse, "core_stops")
        yield from (_result(project, outcome) for outcome in outcomes)
        _announce(outcomes)

    services = {"raw_open_meteo": site.open_meteo, "raw_regional": site.regional}

    @dg.asset(deps=["raw_weather", *(name for name, used in services.items() if used)], group_name="quality")
    def core_weather() -> dg.MaterializeResult:
        """Each weather run at the site's step, with the time at which it was known."""
        return written(warehouse, "core_weather", places_redone=update_weather(project))

    return dg.Definitions(assets=[clean_readings, core_weather])


def _result(project: Project, outcome: CheckResult) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {"checked": outcome.checked, "failed": outcome.failed}
    if outcome.failures:
        metadata["failing_rows"] = _table(pd.DataFrame(outcome.failures, columns=["subject", "finding"]))
    if outcome.failures and outcome.check.name == "range":
        found = project.warehouse.frame(IMPOSSIBLE_VALUES, [project.site.timezone])
        metadata["latest_impossible_values"] = _table(found)
    return dg.AssetCheckResult(
        asset_key="core_readings",
        check_name=outcome.check.name,
        passed=not outcome.failed,
        severity=dg.AssetCheckSeverity.ERROR if outcome.check.blocking else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )


def _table(rows: pd.DataFrame) -> dg.TableMetadataValue:
    shown = rows.head(MOST_FAILING_ROWS).astype(str).fillna("")
    return dg.MetadataValue.table([dg.TableRecord(dict(row)) for _, row in shown.iterrows()])


def _announce(outcomes: list[CheckResult]) -> None:
    for outcome in outcomes:
        lines = [f"{subject}: {finding}" for subject, finding in outcome.warnings]
        if lines and outcome.check.blocking:
            raise InputError("\n".join(lines))
        for line in lines:
            log.warning("%s", line)
