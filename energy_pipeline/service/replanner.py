"""Plans again under `serve` as soon as a device's state, the prices or the settings call for it."""

import logging
import threading
import time

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.plan import states
from energy_pipeline.plan.replanning import replan_live
from energy_pipeline.project import Project

log = logging.getLogger(__name__)

LOOK_SECONDS = 1  # for a new sample
CHECK_SECONDS = 15  # without one


def keep_replanning(project: Project, stop: threading.Event) -> None:
    seen, checked_at, failure = None, 0.0, ""
    while not stop.wait(LOOK_SECONDS):
        try:
            values = [(name, each.value) for name, each in states.sampled(project.site, project.home)]
            if values != seen or time.monotonic() > checked_at + CHECK_SECONDS:
                seen, checked_at = values, time.monotonic()
                if tables := replan_live(project, pd.Timestamp.now("UTC")):
                    summary = tables["out_plan_summaries"].iloc[0]
                    log.info("%s %s", summary.reason, summary.text)
            failure = ""
        except InputError as error:  # such as a full disk, which the runs report
            if str(error) != failure:
                log.warning("%s", failure := str(error))
