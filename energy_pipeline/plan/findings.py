"""What the newest plan lacked. What the plans made with it lacked is a notice, and older faults are over."""

from collections.abc import Sequence
from datetime import datetime

from energy_pipeline.plan.inputs import GUESSED_LAST_HOUR, GUESSED_PRICES, NO_GENERATION, NO_TARIFF
from energy_pipeline.plan.planner import PlanResult
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.findings import Finding, local_time, replace_findings

STAGE = KIND = "plan"
REMEDIES = {
    NO_GENERATION: "Check that each plant has readings.",
    NO_TARIFF: "Add a tariff, or set the weight of cost to 0.",
    GUESSED_PRICES: "",  # it names its own
}
NO_CHARGE_REMEDY = "Check the battery's readings."
NO_PLAN = "Controllers and members have no plan to follow."

# The issues without a plan since the last that has one.
UNPLANNED = """
    select count(*), min(issued_at), arg_max(text, issued_at) from out_plan_summaries
    where issued_at > all (
        select issued_at from out_plan_summaries where status not in ('infeasible', 'failed')
    )
"""


def update_plan_findings(db: Connection, plans: Sequence[PlanResult]) -> None:
    """Call it when the plans have been written. It changes nothing unless the last is the newest."""
    if not plans or plans[-1].inputs.issued_at != _newest(db):
        return
    findings = [
        Finding(KIND, "plan", warning, remedy=REMEDIES.get(warning, NO_CHARGE_REMEDY), instance=warning)
        if warning in plans[-1].warnings and warning != GUESSED_LAST_HOUR
        else Finding(KIND, "plan", warning, severity="notice", instance=warning)
        if warning in plans[-1].warnings
        else Finding(
            KIND, "plan", warning, "That was so only for earlier plans.", "", "notice", instance=warning
        )
        for warning in sorted({warning for planned in plans for warning in planned.warnings})
    ]
    [(count, since, cause)] = db.execute(UNPLANNED).fetchall()
    if count:
        effect = f"The last {count} issues have none. " * (count > 1) + NO_PLAN
        remedy = "Mend that in site.yaml or the files, for the next issue."
        findings.append(Finding("no_plan", "plan", cause, effect, remedy, since=since))
    replace_findings(db, STAGE, findings)
    # A migrated warehouse has a part for each month.
    db.execute("delete from log_findings where stage = ? and part != ''", [STAGE])


def record_missed_plan(db: Connection, due: datetime, zone: str) -> None:
    """For a plan that could not be tried, since its forecast was not issued."""
    if (newest := _newest(db)) is None or newest < due:
        cause = f"The latest plan was due at {local_time(due, zone)}, but no forecast was issued then."
        remedy = "Let the pipeline run at the plan's issue times."
        replace_findings(db, STAGE, [Finding("no_plan", "plan", cause, NO_PLAN, remedy, since=due)])


def _newest(db: Connection) -> datetime | None:
    return scalar(db, "select max(issued_at) from out_plan_summaries")
