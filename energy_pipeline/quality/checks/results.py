"""A check and its result, as core_checks, core_check_failures and the list of findings keep them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.findings import Finding, findings_of, replace_findings_of_parts

STAGE = "checks"
MAX_FAILURES = 1000


@dataclass(frozen=True)
class Check:
    name: str  # also the kind of its findings
    description: str
    blocking: bool = False


@dataclass(frozen=True)
class CheckResult:
    check: Check
    checked: int
    failed: int  # rows, those of long ago included
    failures: list[tuple[str, str]]  # the first of them, as subject and message
    findings: list[Finding]

    @property
    def passed(self) -> bool:
        return not any(finding.needs_attention for finding in self.findings)


def channel_name(series: str, quantity: str) -> str:
    """The series, and the quantity where it is not power."""
    return series if quantity == "power" else f"{series} ({quantity.replace('_', ' ')})"


def stored_result(db: Connection, check: Check) -> CheckResult:
    [(checked, failed)] = db.execute(
        "select checked, failed from core_checks where name = ?", [check.name]
    ).fetchall()
    query = "select subject, finding from core_check_failures where name = ? order by position"
    failures = db.execute(query, [check.name]).fetchall()
    return CheckResult(check, checked, failed, failures, findings_of(db, STAGE, check.name))


def store_results(db: Connection, results: Sequence[CheckResult]) -> None:
    """In place of those checks' earlier results."""
    names = [result.check.name for result in results]
    for table in ("core_checks", "core_check_failures"):
        db.execute(f"delete from {table} where name in ?", [names])
    checks = [
        (each.check.name, each.check.description, each.check.blocking, each.passed, each.checked, each.failed)
        for each in results
    ]
    columns = ["name", "description", "blocking", "passed", "checked", "failed"]
    insert(db, "core_checks", pd.DataFrame(checks, columns=columns))
    failures = [
        (result.check.name, position, *failure)
        for result in results
        for position, failure in enumerate(result.failures[:MAX_FAILURES])
    ]
    insert(
        db, "core_check_failures", pd.DataFrame(failures, columns=["name", "position", "subject", "finding"])
    )
    replace_findings_of_parts(db, STAGE, {result.check.name: result.findings for result in results})
