"""What the newest plan lacked. What those replayed with it lacked is a notice."""

from datetime import datetime

from energy_pipeline.plan.headline import AT_RISK
from energy_pipeline.plan.planner import GUESSED_END, GUESSED_PRICES, NO_GENERATION, NO_TARIFF
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.findings import Finding, local_time, replace_findings

STAGE = KIND = "plan"
REMEDIES = {
    NO_GENERATION: "Check that each plant has readings.",
    NO_TARIFF: "Add a tariff, or set the weight of cost to 0.",
    GUESSED_PRICES: "",  # it names its own
}
NO_STATE_REMEDY = "Check the device's readings."
NO_PLAN = "Controllers and members have no plan to follow."
SHORTFALL_EFFECT = "The plan comes as close as it can."
SHORTFALL_REMEDY = (
    "Give the device more time or power, or say how things stand with  energy-pipeline replan --state"
)
LIMIT_REMEDY = "Keep large loads off then. If passing the limit does no harm, lower  plan.confidence"

NEWEST = "select warnings, shortfall, live, month from out_plan_summaries order by issued_at desc limit 1"
REPLAYED = "select distinct unnest(warnings) from out_plan_summaries where month = ? and not live order by 1"
# The issues without a plan since the last that has one.
UNPLANNED = """
    select count(*), min(issued_at), arg_max(text, issued_at) from out_plan_summaries
    where issued_at > all (
        select max(issued_at) from out_plan_summaries where status not in ('infeasible',
            'failed') having count(*)
    )
"""


def update_plan_findings(db: Connection) -> None:
    """Call it when plans have been written."""
    warnings, shortfall, is_live, month = db.execute(NEWEST).fetchone() or (None,) * 4
    if warnings is None:  # there is no plan, or the newest is of an earlier release
        return
    findings = [
        Finding(KIND, "plan", warning, severity="notice", instance=warning)
        if warning == GUESSED_END
        else Finding(KIND, "plan", warning, remedy=REMEDIES.get(warning, NO_STATE_REMEDY), instance=warning)
        for warning in warnings
    ]
    findings += [
        Finding(KIND, "plan", warning, "That was so only for earlier plans.", "", "notice", instance=warning)
        for (warning,) in ([] if is_live else db.execute(REPLAYED, [month]).fetchall())
        if warning not in warnings
    ]
    needs, *limit = (shortfall or "").partition(AT_RISK)
    findings += [
        Finding("plan_shortfall", "plan", cause, SHORTFALL_EFFECT, remedy, instance=remedy)
        for cause, remedy in ((needs.strip(), SHORTFALL_REMEDY), ("".join(limit), LIMIT_REMEDY))
        if cause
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
    if (newest := scalar(db, "select max(issued_at) from out_plan_summaries")) is None or newest < due:
        cause = f"The latest plan was due at {local_time(due, zone)}, but no forecast was issued then."
        remedy = "Let the pipeline run at the plan's issue times."
        replace_findings(db, STAGE, [Finding("no_plan", "plan", cause, NO_PLAN, remedy, since=due)])
