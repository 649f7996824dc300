"""Planning again from now, without the warehouse: when asked to, or when the running plan no longer fits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.errors import InputError
from energy_pipeline.plan import states
from energy_pipeline.plan.carried_state import CarriedState
from energy_pipeline.plan.controller_files import PlanFiles, replan_lock
from energy_pipeline.plan.inputs import PlanInputs, plan_inputs
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.situation import Situation
from energy_pipeline.plan.tables import plan_tables
from energy_pipeline.plan.waiting import add_waiting, waiting_issues, waiting_tables
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site

Tables = dict[str, pd.DataFrame]
ASKED, UNCOVERED, RETRY = "It was asked for.", "No plan was running.", "The last try gave no plan."
REVIEW = "Its scenarios had parted."
CHANGES = (
    "A newer forecast came.",
    "site.yaml changed.",
    "The prices changed.",
    "A device's meter changed.",
)  # in the order of a plan's basis
PAUSE = 10 * SECOND  # between two replans for a device's state


class NoForecastError(InputError):
    def __init__(self) -> None:
        super().__init__("No planned forecast reaches to this time. Make one with  energy-pipeline run")


def replan_live(project: Project, now: pd.Timestamp, said: Mapping[str, str] | None = None) -> Tables | None:
    """Leaves the new plan in the inbox and in plan/, and returns its rows.

    With `said`, the states that the operator gives, it always plans. Without, only if that is due.
    """
    site, home = project.site, project.home
    fresh = [*states.requested(site, said or {}, now)]
    with replan_lock(project):
        situation = Situation.read(home)
        if situation is None or not (situation.is_live or said is not None):
            if said is None:
                return None
            raise NoForecastError
        stored = {int(issue.timestamp()) for issue in situation.summaries.issued_at}
        if waiting := waiting_tables(home, set(waiting_issues(home)) - stored):
            situation = situation.with_plans(site, waiting)
        if states.TABLE in waiting:
            situation = situation.with_states(states.from_rows(waiting[states.TABLE]))
        fresh = [*states.sampled(site, home), *fresh]
        if tables := Replan(site, situation, now).tables(fresh, is_asked=said is not None, live=True):
            add_waiting(home, tables["out_plan_summaries"].issued_at[0], tables)
            PlanFiles.of_replan(site, tables).write(project)
    return tables


@dataclass(frozen=True)
class Replan:
    site: Site
    situation: Situation
    now: pd.Timestamp

    def tables(self, fresh: list[states.State], *, is_asked: bool, live: bool) -> Tables | None:
        """The rows of a plan from now on, with the `fresh` states that it used. None if none is due."""
        site, now, summaries = self.site, self.now.floor("s"), self.situation.summaries
        prices, planner = PriceList(site, self.situation.spot), Planner(site, self.situation.scales)
        whole = next(plan_inputs(prices, self.situation.forecasts), None)
        if whole is None or whole.end <= now.timestamp():
            if is_asked:
                raise NoForecastError
            return None
        # Issues are on whole minutes, and a replan must never be taken for one.
        issued_at = max(now, summaries.issued_at.iloc[-1] + SECOND)
        issued_at += SECOND * int(issued_at.second == 0)
        whole, known = whole.priced(prices, now), self.situation.with_states(states.as_frame(fresh))
        carried = CarriedState(planner, Month.of(now, site.timezone), known.measured, known.earlier)
        # After an edit, the situation may lack what the new settings need until a run has left another.
        if (is_outdated := self.situation.settings != planner.settings_digest) and not is_asked:
            return None
        changes = self._changes(planner, whole)
        reason = ASKED if is_asked else next(iter(changes), None) or self._reason(planner, carried, issued_at)
        if reason is None:
            return None
        planned = carried.plan(
            whole, int(now.timestamp()), issued_at, reason, reshift=bool({*changes} - {CHANGES[0]})
        )
        if is_outdated:
            planned = replace(planned, basis=planned.basis.replace(planner.settings_digest[:12], "outdated"))
        month = Month.of(issued_at, site.timezone).first_day
        tables = {
            name: rows.assign(live=live, month=month) for name, rows in plan_tables(site, [planned]).items()
        }
        return tables | {states.TABLE: states.as_rows(states.as_frame(fresh)).assign(issued_at=issued_at)}

    def _changes(self, planner: Planner, whole: PlanInputs) -> list[str]:
        """Since the newest plan. That of an earlier release does not say what it was made from."""
        before, basis = self.situation.summaries.basis.iloc[-1], planner.basis(whole)
        pairs = zip(CHANGES, before.split(), basis.split(), strict=True) if isinstance(before, str) else ()
        return [change for change, then, now in pairs if then != now]

    def _reason(self, planner: Planner, carried: CarriedState, issued_at: pd.Timestamp) -> str | None:
        now, summaries = self.now, self.situation.summaries
        newest, running = (
            summaries.iloc[-1],
            summaries[(summaries.starts_at <= now) & (now < summaries.ends_at)],
        )
        if running.empty:  # unless the newest begins with the next interval, as a forecast does
            return UNCOVERED if newest.starts_at > self.site.grid.ceil(newest.issued_at) else None
        if running.status.iloc[-1] in ("infeasible", "failed"):
            return RETRY if planner.devices and newest.issued_at < self.site.grid.floor(now) else None
        if running.review_at.iloc[-1] <= now:
            return REVIEW
        if isinstance(newest.reason, str) and now < newest.issued_at + PAUSE:
            return None
        for device in planner.devices:
            past = carried.past(device, issued_at)
            # A file that came late counts as known from its readings' time on, so ask the plan itself.
            was_away = device.name in list(running.away.iloc[-1])
            expected = device.expected(past, now.timestamp())._replace(is_away=was_away)
            if device.differs(device.state(past, now.timestamp()), expected):
                return f"{device.name} was not as planned."
        return None
