"""Checked readings and weather on the site's grid."""

import logging
from collections.abc import Iterator

import dagster as dg
import pandas as pd

from energy_pipeline.defs.metadata import written
from energy_pipeline.defs.runs import AT_TAG
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.quality.checks import Outcome, run_checks
from energy_pipeline.quality.readings import update_readings
from energy_pipeline.quality.suites import checks_of
from energy_pipeline.quality.weather import update_weather

log = logging.getLogger(__name__)

TABLES = {
    "core_series": "Every series with its kind and capacity, the derived ones and the totals included.",
    "core_readings": "Readings at the site's step: as measured, as cleaned, and why they were masked.",
    "core_stops": "The stops in the maintenance log, and when each was announced.",
}
MOST_FAILING_ROWS = 50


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
        yield from map(_result, outcomes)
        _announce(outcomes)

    services = {"raw_open_meteo": site.open_meteo, "raw_regional": site.regional}

    @dg.asset(deps=["raw_weather", *(name for name, used in services.items() if used)], group_name="quality")
    def core_weather() -> dg.MaterializeResult:
        """Each weather run at the site's step, with the time at which it was known."""
        return written(warehouse, "core_weather", places_redone=update_weather(project))

    return dg.Definitions(assets=[clean_readings, core_weather])


def _result(outcome: Outcome) -> dg.AssetCheckResult:
    rows = [dg.TableRecord({"subject": s, "finding": f}) for s, f in outcome.failures[:MOST_FAILING_ROWS]]
    return dg.AssetCheckResult(
        asset_key="core_readings",
        check_name=outcome.check.name,
        passed=not outcome.failed,
        severity=dg.AssetCheckSeverity.ERROR if outcome.check.blocking else dg.AssetCheckSeverity.WARN,
        metadata={"checked": outcome.checked, "failed": outcome.failed}
        | ({"failing_rows": dg.MetadataValue.table(rows)} if rows else {}),
    )


def _announce(outcomes: list[Outcome]) -> None:
    for outcome in outcomes:
        lines = [f"{subject}: {finding}" for subject, finding in outcome.warnings]
        if lines and outcome.check.blocking:
            raise InputError("\n".join(lines))
        for line in lines:
            log.warning("%s", line)
