"""Passing the start and end of each Dagster run on to the site's run log, wherever the run was launched."""

import re
from pathlib import Path

import dagster as dg

from energy_pipeline.defs.runs import LIVE_TAG, PIPELINE, REFRESH
from energy_pipeline.findings.run_log import STOPPED, RunLog, RunUnderWay

Event = dg.DagsterEventType
RECORDED = {Event.RUN_START, Event.RUN_SUCCESS, Event.RUN_FAILURE, Event.RUN_CANCELED}


class RunRecorder:
    def __init__(self, instance: dg.DagsterInstance) -> None:
        self._instance = instance
        self._under_way: dict[str, RunUnderWay] = {}

    def record(self, event: dg.EventLogEntry) -> None:
        """Call it when Dagster has stored the event."""
        kind = event.dagster_event_type
        if kind not in RECORDED or not (run := self._instance.get_run_by_id(event.run_id)):
            return
        log, is_whole = RunLog(Path(self._instance.root_directory).resolve().parent), _is_whole(run)
        live, own = is_whole and LIVE_TAG in run.tags, self._under_way.get(run.run_id)
        if kind == Event.RUN_START:
            self._under_way[run.run_id] = own or log.begin(run.run_id, live=live)
            return
        if kind == Event.RUN_FAILURE:
            log.record_failure(_cause(self._instance, run), run.run_id, live=live)
        elif own and kind == Event.RUN_CANCELED:
            log.record_failure(STOPPED, run.run_id, live=live, tell=False)
        elif own and is_whole:
            own.record_success(run.run_id)
        self.let_go(run.run_id, is_recorded=True)

    def let_go(self, run_id: str, *, is_recorded: bool = False) -> None:
        if own := self._under_way.pop(run_id, None):
            own.end(is_recorded=is_recorded)


def _is_whole(run: dg.DagsterRun) -> bool:
    """Whether the run goes through to the report. Only such a run can show that all is well again."""
    if run.asset_selection:
        return dg.AssetKey("report") in run.asset_selection
    return run.job_name in (PIPELINE, REFRESH)


def _cause(instance: dg.DagsterInstance, run: dg.DagsterRun) -> str:
    """The first error, without Dagster's wrapping. An error in site.yaml arrives as an engine event."""
    text = "No cause was recorded."
    for entry in instance.all_logs(
        run.run_id, of_type={Event.STEP_FAILURE, Event.ENGINE_EVENT, Event.RUN_FAILURE}
    ):
        event = entry.get_dagster_event()
        if error := getattr(event.event_specific_data, "error", None):
            while error.cause and (error.cls_name or "").startswith("Dagster"):
                error = error.cause
            return re.sub(r"^energy_pipeline\.[\w.]+: ", "", error.message)
        if event.is_job_failure:
            text = event.message or text
    return text
