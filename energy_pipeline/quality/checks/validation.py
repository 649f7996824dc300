"""The checks step: checking the raw readings when they have changed, and keeping the results."""

import itertools
from dataclasses import dataclass

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.sources.manifest import READINGS_LOCK
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.balance import measured_totals
from energy_pipeline.quality.checks.expectations import failing_rows
from energy_pipeline.quality.checks.series import check_series, checked_readings
from energy_pipeline.quality.checks.suites import Check, CheckInputs, checks_of
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import finish, finished_with, replace_warnings

STAGE = "checks"
MAX_FAILURES = 1000
MAX_WARNINGS = 5  # for each check


@dataclass(frozen=True)
class CheckResult:
    check: Check
    checked: int
    failed: int
    failures: list[tuple[str, str]]  # the first of them, as subject and finding

    @property
    def warnings(self) -> list[tuple[str, str]]:
        shown = self.failures[:MAX_WARNINGS]
        if self.failed == len(shown):
            return shown
        rest = f"The check is: {self.check.description} The table core_check_failures lists what failed it."
        return [*shown, (f"And {self.failed - len(shown):,} more", rest)]


def run_checks(
    project: Project, at: pd.Timestamp | None = None, now: pd.Timestamp | None = None
) -> list[CheckResult]:
    """The result of every check, from the stored ones if nothing has changed.

    Freshness is judged `at` the time of a single issue, or else at the site's newest reading. Absent rows and
    corrections count up to `now`, by default the present.
    """
    site, checks = project.site, checks_of(project.site)
    with project.warehouse.lock(READINGS_LOCK):
        rules = SiteRules.read(site)
        check_series(project, rules, now)
        with project.warehouse.reading() as db:
            checked, coverage = checked_readings(db, rules), _coverage(db, site, at)
            files = [source.files for source in site.readings]
            described = [
                (check.name, check.description, check.blocking, check.expectations) for check in checks
            ]
            settings = files, described, site.stand_ins, site.plan and site.plan.battery
            key = digest(checked.state, coverage[["days_behind"]], settings)
            if finished_with(db, STAGE) == key:
                return [_stored(db, check) for check in checks]
        inputs = CheckInputs(site, coverage, lambda: measured_totals(project, checked))
        results = [_validated(check, check.rows(inputs)) for check in checks]
        with project.warehouse.transaction() as db:
            _store(db, results)
            finish(db, STAGE, "", key)
    return results


def require_passed(db: Connection) -> None:
    """Raises with the failures of any blocking check, as it last came out."""
    failures = db.execute(
        """
        select subject, finding from core_check_failures
        semi join (from core_checks where blocking) using (name)
        order by name, position limit ?
        """,
        [MAX_WARNINGS],
    ).fetchall()
    if failures:
        raise InputError("\n".join(f"{subject}: {finding}" for subject, finding in failures))


def _coverage(db: Connection, site: Site, at: pd.Timestamp | None) -> pd.DataFrame:
    rows = db.execute(
        """
        select *, strftime(timezone($zone, last_known_at - interval 1 second), '%Y-%m-%d') as last_day,
            greatest(coalesce($at, max(epoch_us(last_known_at)) over ()) - epoch_us(last_known_at) - 1, 0)
                // 86400000000 as days_behind
        from core_coverage order by series, quantity
        """,
        {"zone": site.timezone, "at": at and at.value // 1000},
    ).df()
    capacities = [settings and settings.capacity_kw for settings in map(site.settings_of, rows["series"])]
    return rows.assign(capacity_kw=pd.Series(capacities, dtype=float).where(rows["quantity"] == "power"))


def _validated(check: Check, rows: pd.DataFrame) -> CheckResult:
    failing = rows.iloc[failing_rows(check.name, rows, check.expectations)]
    first = itertools.islice(failing.itertuples(), MAX_FAILURES)
    return CheckResult(check, len(rows), len(failing), [(row.subject, check.finding(row)) for row in first])


def _stored(db: Connection, check: Check) -> CheckResult:
    [counts] = db.execute("select checked, failed from core_checks where name = ?", [check.name]).fetchall()
    query = "select subject, finding from core_check_failures where name = ? order by position"
    return CheckResult(check, counts[0], counts[1], db.execute(query, [check.name]).fetchall())


def _store(db: Connection, results: list[CheckResult]) -> None:
    db.execute("delete from core_checks; delete from core_check_failures")
    for result in results:
        check = result.check
        row = [
            check.name,
            check.description,
            check.blocking,
            not result.failed,
            result.checked,
            result.failed,
        ]
        db.execute("insert into core_checks values (?, ?, ?, ?, ?, ?)", row)
        failures = pd.DataFrame(result.failures, columns=["subject", "finding"])
        insert(db, "core_check_failures", failures.assign(name=check.name, position=failures.index))
    replace_warnings(db, STAGE, "", [warning for result in results for warning in result.warnings])
