"""Findings about the runs themselves. No run could store these, so they are made when shown."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from energy_pipeline.findings.run_log import Runs
from energy_pipeline.project import RESTORED
from energy_pipeline.site.clock import next_cron_time
from energy_pipeline.warehouse.findings import Finding, local_time

GRACE = timedelta(hours=1)  # a run that refits its models takes a while
WITHOUT_FORECASTS = timedelta(days=2)  # between live runs
OUT_OF_DATE = "Readings, forecasts, bills and the other findings may be out of date."
RUN_AGAIN = "Run the pipeline:  energy-pipeline run SITE"


def next_run_due(live_at: datetime | None, schedules: Sequence[str], zone: str) -> datetime | None:
    """By when another live run should have ended. `schedules` are the forecasts' cron lines."""
    if live_at is None:
        return None
    issues = [next_cron_time(cron, zone, live_at) for cron in schedules]
    return min(issues, default=live_at + WITHOUT_FORECASTS) + GRACE


def run_findings(home: Path, runs: Runs, due: datetime | None, zone: str, now: datetime) -> Iterator[Finding]:
    for run in reversed(runs.failures):
        cause = f"The last {'live ' * run.live}run failed: {run.error}"
        remedy = f"Mend that. The next {'live ' * run.live}run that succeeds closes this finding."
        yield Finding(
            "run_failed", "runs", cause, OUT_OF_DATE, remedy, "error", run.ended_at, "live" * run.live
        )
    if due and now > due and not any(run.live for run in runs.failures):
        cause = f"Live runs have stopped coming: one should have ended by {local_time(due, zone)}."
        remedy = "Check the service or the cron job."
        yield Finding("runs_stopped", "runs", cause, OUT_OF_DATE, remedy, "error", due)
    if (mark := home / RESTORED).exists():
        restored_at = datetime.fromtimestamp(mark.stat().st_mtime, UTC)
        if runs.succeeded_at is None or runs.succeeded_at < restored_at:
            cause = "A backup was restored, and no run has finished since."
            yield Finding("restored", "runs", cause, OUT_OF_DATE, RUN_AGAIN, since=restored_at)
