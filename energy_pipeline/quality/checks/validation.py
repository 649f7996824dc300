"""Running the checks when the readings have changed, and keeping how they came out."""

import itertools
from dataclasses import dataclass

import pandas as pd

from energy_pipeline.hashing import digest
from energy_pipeline.project import Project
from energy_pipeline.quality.checks.expectations import Validator
from energy_pipeline.quality.checks.suites import Check, CheckInputs, checks_of
from energy_pipeline.quality.masks import readings
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import finish, finished_with, replace_warnings

STAGE = "checks"
MOST_FAILURES = 1000
MOST_WARNINGS = 5  # for each check


@dataclass(frozen=True)
class CheckResult:
    check: Check
    checked: int
    failed: int
    failures: list[tuple[str, str]]  # the first of them, as subject and finding

    @property
    def warnings(self) -> list[tuple[str, str]]:
        shown = self.failures[:MOST_WARNINGS]
        if self.failed == len(shown):
            return shown
        rest = f"The check is: {self.check.description} The table core_check_failures lists what failed it."
        return [*shown, (f"And {self.failed - len(shown):,} more", rest)]


def run_checks(project: Project, at: pd.Timestamp | None = None) -> list[CheckResult]:
    """Freshness is judged `at` a live run's time, or else at the site's newest reading."""
    site, checks = project.site, checks_of(project.site)
    with project.warehouse.reading() as db:
        facts = CheckInputs(site, _coverage(db, site.timezone, at), db)
        files = [source.files for source in site.readings]
        described = [(check.description, check.expectations) for check in checks]
        settings = files, described, site.stand_ins, site.plan and site.plan.battery
        inputs = digest(finished_with(db, readings.STAGE), facts.coverage[["days_behind"]], settings)
        if finished_with(db, STAGE) == inputs:
            return [_stored(db, check) for check in checks]
        frames = [check.rows(facts) for check in checks]
    validator = Validator()
    outcomes = [_validated(validator, check, rows) for check, rows in zip(checks, frames, strict=True)]
    with project.warehouse.transaction() as db:
        _store(db, outcomes)
        finish(db, STAGE, "", inputs)
    return outcomes


def _coverage(db: Connection, zone: str, at: pd.Timestamp | None) -> pd.DataFrame:
    return db.execute(
        """
        select core_coverage.*, case when quantity = 'power' then capacity_kw end as capacity_kw,
            strftime(timezone($zone, last_known_at - interval 1 second), '%Y-%m-%d') as last_day,
            greatest(coalesce($at, max(epoch_us(last_known_at)) over ()) - epoch_us(last_known_at) - 1, 0)
                // 86400000000 as days_behind
        from core_coverage left join core_series using (series) order by series, quantity
        """,
        {"zone": zone, "at": at and at.value // 1000},
    ).df()


def _validated(validator: Validator, check: Check, rows: pd.DataFrame) -> CheckResult:
    failing = rows.iloc[validator.failing(check.name, rows, check.expectations)]
    first = itertools.islice(failing.itertuples(), MOST_FAILURES)
    return CheckResult(check, len(rows), len(failing), [(row.subject, check.finding(row)) for row in first])


def _stored(db: Connection, check: Check) -> CheckResult:
    [counts] = db.execute("select checked, failed from core_checks where name = ?", [check.name]).fetchall()
    query = "select subject, finding from core_check_failures where name = ? order by position"
    return CheckResult(check, counts[0], counts[1], db.execute(query, [check.name]).fetchall())


def _store(db: Connection, outcomes: list[CheckResult]) -> None:
    db.execute("delete from core_checks; delete from core_check_failures")
    for outcome in outcomes:
        check = outcome.check
        row = [
            check.name,
            check.description,
            check.blocking,
            not outcome.failed,
            outcome.checked,
            outcome.failed,
        ]
        db.execute("insert into core_checks values (?, ?, ?, ?, ?, ?)", row)
        failures = pd.DataFrame(outcome.failures, columns=["subject", "finding"])
        insert(db, "core_check_failures", failures.assign(name=check.name, position=failures.index))
    replace_warnings(db, STAGE, "", [warning for outcome in outcomes for warning in outcome.warnings])
