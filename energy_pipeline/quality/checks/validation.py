"""The checks step: checking the raw readings when they have changed, and keeping the results."""

from datetime import datetime

import numpy as np
import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.balance import measured_totals
from energy_pipeline.quality.checks.expectations import failing_rows
from energy_pipeline.quality.checks.failing_readings import find_failing_readings
from energy_pipeline.quality.checks.freshness import update_freshness
from energy_pipeline.quality.checks.inputs import CheckInputs
from energy_pipeline.quality.checks.results import STAGE, CheckResult, store_results, stored_result
from energy_pipeline.quality.checks.series import check_series, checked_readings
from energy_pipeline.quality.checks.suites import Suite, checks_of, suites_of
from energy_pipeline.quality.memberships import memberships_of
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.records import finish, finish_parts, finished_parts, finished_with

FAILED_ROWS = "failed rows"  # the stage under which each check keeps the hashes of those
MAX_SHOWN = 5


def run_checks(
    project: Project, at: pd.Timestamp | None = None, now: pd.Timestamp | None = None, *, live: bool = False
) -> list[CheckResult]:
    """The result of every check, from the stored ones if nothing has changed.

    `at` is the time of a run for a single issue, which is `live` or a replay: see site_clock.py. Absent rows
    and corrections count up to `now`, by default the present.
    """
    site, suites = project.site, suites_of(project.site)
    with project.warehouse.lock(READINGS_LOCK):
        rules = SiteRules.read(site)
        check_series(project, rules, now)
        with project.warehouse.reading() as db:
            checked, closed_until = checked_readings(db, rules), _closed_until(db, site)
            key = digest(checked.state, closed_until, _settings(site, suites))
            if finished_with(db, STAGE) == key:
                results, failing = [stored_result(db, suite.check) for suite in suites], None
            else:
                coverage, failed_before = _coverage(db, site), finished_parts(db, FAILED_ROWS)
                failing = find_failing_readings(db, site, coverage)
        if failing:
            inputs = CheckInputs(
                rules, coverage, failing.rows, closed_until, lambda: measured_totals(project, checked)
            )
            validated = [
                _validated(suite, inputs, failed_before.get(suite.check.name, "")) for suite in suites
            ]
            results = [result for result, _ in validated]
            with project.warehouse.transaction() as db:
                failing.store(db)
                store_results(db, results)
                _drop_other_checks(db, site)
                finish_parts(db, FAILED_ROWS, {result.check.name: failed for result, failed in validated})
                finish(db, STAGE, "", key)
        freshness, _ = update_freshness(project.warehouse, rules, at, live=live)
    return [*results, freshness]


def require_passed(db: Connection) -> None:
    """Raises with the failures of any blocking check, as it last came out."""
    failures = db.execute(
        """
        select subject, finding from core_check_failures
        semi join (from core_checks where blocking) using (name)
        order by name, position limit ?
        """,
        [MAX_SHOWN],
    ).fetchall()
    if failures:
        raise InputError("\n".join(f"{subject}: {finding}" for subject, finding in failures))


def _settings(site: Site, suites: list[Suite]) -> str:
    described = [(suite.check.name, suite.check.description, suite.expectations) for suite in suites]
    files = [source.patterns for source in site.readings]
    return digest(files, described, site.stand_ins, site.state_series, memberships_of(site))


def _closed_until(db: Connection, site: Site) -> datetime | None:
    last = scalar(db, "select max(billed_in) from closed_statements")
    return last and Month(last.year, last.month).end(site.timezone)


def _coverage(db: Connection, site: Site) -> pd.DataFrame:
    rows = db.execute("from core_coverage order by series, quantity").df()
    capacities = [settings and settings.capacity_kw for settings in map(site.settings_of, rows["series"])]
    return rows.assign(capacity_kw=pd.Series(capacities, dtype=float).where(rows["quantity"] == "power"))


def _validated(suite: Suite, inputs: CheckInputs, failed_before: str) -> tuple[CheckResult, str]:
    """The result, and the hashes of the rows that failed. A row that is known to fail is not validated again.

    So a fault that merely goes on standing does not load Great Expectations.
    """
    rows, expected = suite.rows(inputs), digest(suite.expectations)
    columns = ["subject", *(of["column"] for _, of in suite.expectations)]
    hashes = pd.util.hash_pandas_object(rows[columns].assign(expected=expected), index=False).to_numpy()
    fails = np.isin(hashes, np.frombuffer(bytes.fromhex(failed_before), "<u8"))
    unknown = np.flatnonzero(~fails)
    fails[unknown[failing_rows(suite.check.name, rows.iloc[unknown], suite.expectations)]] = True
    failed = list(rows[fails].itertuples())
    messages, findings = suite.explain(failed, inputs) if failed else ([], [])
    failures = [(row.subject, message) for row, message in zip(failed, messages, strict=True)]
    result = CheckResult(suite.check, len(rows), len(failed), failures, findings)
    return result, hashes[fails].astype("<u8").tobytes().hex()


def _drop_other_checks(db: Connection, site: Site) -> None:
    names = [check.name for check in checks_of(site)]
    for table in ("core_checks", "core_check_failures"):
        db.execute(f"delete from {table} where name not in ?", [names])
    db.execute("delete from log_findings where stage = ? and part not in ?", [STAGE, names])
