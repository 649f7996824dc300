"""Between replans and the warehouse: takes theirs in, and leaves them what they need."""

from collections.abc import Mapping

import pandas as pd

from energy_pipeline.plan import states
from energy_pipeline.plan.controller_files import replan_lock, write_plan_files
from energy_pipeline.plan.findings import update_plan_findings
from energy_pipeline.plan.replanning import NoForecastError, Replan, Tables, replan_live
from energy_pipeline.plan.situation import FILE, Situation
from energy_pipeline.plan.waiting import remove_waiting, waiting_issues, waiting_tables
from energy_pipeline.project import Project
from energy_pipeline.warehouse.database import Connection, insert


def hand_over(project: Project) -> int:
    """Also writes the files in plan/. Returns how many replans were taken in."""
    home, warehouse = project.home, project.warehouse
    with warehouse.lock("hand over"):
        if issues := waiting_issues(home):
            with warehouse.transaction() as db:
                _store(db, waiting_tables(home, set(issues)))
        with warehouse.reading() as db:
            situation = (
                Situation.load(db, project.site, pd.Timestamp.now("UTC")) if project.site.plan else None
            )
        with replan_lock(project):
            if situation:
                situation.write(home)
            else:
                (home / FILE).unlink(missing_ok=True)
            remove_waiting(home, issues)
    write_plan_files(project)
    return len(issues)


def replan(
    project: Project, at: pd.Timestamp | None = None, said: Mapping[str, str] | None = None
) -> Tables | None:
    """As `replan_live`, from what the warehouse has now and into it. With `at`, it replays that moment."""
    if at is None:
        hand_over(project)
        if tables := replan_live(project, pd.Timestamp.now("UTC"), said):
            hand_over(project)
        return tables
    fresh = list(states.requested(project.site, said or {}, at))
    with project.warehouse.reading() as db:
        situation = Situation.load(db, project.site, at)
    if situation is None and said is not None:
        raise NoForecastError
    # A replay of the very moment of an issue is that issue's alone.
    if situation is None or (said is None and situation.summaries.issued_at.iloc[-1] >= at):
        return None
    if tables := Replan(project.site, situation, at).tables(fresh, is_asked=said is not None, live=False):
        with project.warehouse.transaction() as db:
            _store(db, tables)
        write_plan_files(project)
    return tables


def _store(db: Connection, tables: Tables) -> None:
    """Those that are stored already are left out, so that a run may be killed before the inbox is cleared."""
    first = tables["out_plan_summaries"].issued_at.min()
    stored = (
        db.execute("select issued_at from out_plan_summaries where issued_at >= ?", [first]).df().issued_at
    )
    for name, rows in tables.items():
        if len(rows):
            insert(db, name, rows[~rows.issued_at.isin(stored)])
    update_plan_findings(db)
