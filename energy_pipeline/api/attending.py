"""What surrounds `run` and `backfill`, with Dagster or without: how they end is recorded, told and shown."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from energy_pipeline.errors import ArgumentError, InputError
from energy_pipeline.findings.alerts import message, tell_webhook
from energy_pipeline.findings.run_log import STOPPED, Run, RunLog, RunUnderWay
from energy_pipeline.findings.terminal import log_findings
from energy_pipeline.findings.webhook import post
from energy_pipeline.project import REPORT, Project, default_home
from energy_pipeline.web.verdict import update_report

log = logging.getLogger(__name__)


@contextmanager
def attending(project: Project, *, live: bool) -> Iterator[None]:
    """Records the block's outcome, tells the webhook, and logs the open findings if it succeeds."""
    began, run = datetime.now(UTC), None
    try:
        run = RunLog(project.home).begin(str(uuid.uuid4()), live=live)
        yield
        run.record_success(None)
    except BaseException as error:
        is_recorded = isinstance(error, ArgumentError) or _record_failure(project, run, error)
        if run:
            run.end(is_recorded=is_recorded)
        raise
    else:
        run.end(is_recorded=True)
    finally:
        _announce(project)
    log_findings(project, began)


def open_to_run(site: Path, home: Path | None) -> Project:
    """As `Project.open`. An error in site.yaml is a failed run, of which a site's pages must know."""
    try:
        return Project.open(site, home)
    except InputError as error:
        home = home or default_home(site)
        if site.exists() and (home / REPORT).exists():
            with suppress(InputError, OSError):
                RunLog(home).record_failure(str(error), None, live=False, tell=False)
                update_report(home)
        raise


def _record_failure(project: Project, run: RunUnderWay | None, error: BaseException) -> bool:
    """False if it cannot be recorded, as on a full disk. The webhook is then told at once."""
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    was_stopped = not isinstance(error, Exception)
    try:
        if run:
            if not any(
                failed.run_id and failed.ended_at >= run.began_at for failed in run.log.read().failures
            ):
                run.log.record_failure(
                    STOPPED if was_stopped else cause, None, live=run.live, tell=not was_stopped
                )
            return True
    except (InputError, OSError) as fault:
        log.debug("The failure could not be recorded: %s", fault)
    if project.site.webhook and not was_stopped:
        post(project.site.webhook, message(project.site, Run(ended_at=datetime.now(UTC), error=cause), []))
    return False


def _announce(project: Project) -> None:
    """It never changes the command's outcome."""
    for step in (
        lambda: update_report(project.home),
        lambda: tell_webhook(project),
        lambda: _publish(project),
    ):
        try:
            step()
        except Exception as error:
            log.warning("Telling how the run ended is left to the next one: %s", error)


def _publish(project: Project) -> None:
    if project.site.publish:
        from energy_pipeline.service.publisher import publish_once

        publish_once(project)
