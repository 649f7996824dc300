"""What plans are worth in closed loop: plan, act on the measured values, and plan again as `serve` would."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.plan.horizon import times_of
from energy_pipeline.plan.inputs import PlanInputs, hourly
from energy_pipeline.plan.planner import Planner, Shifts
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Problem
from energy_pipeline.plan.schedule import Schedule
from energy_pipeline.plan.simulation import COLUMNS, Orders, Simulation, orders_of
from energy_pipeline.plan.solved_before import SolvedBefore


class ShiftingSpan(NamedTuple):
    """Intervals over which one issue's plan shifts demand."""

    issue: PlanInputs
    first: int
    end: int


@dataclass(frozen=True)
class Replay:
    """Of one stretch of time without a gap. `actual` has the measured values and the final prices."""

    planner: Planner
    prices: PriceList
    issues: Sequence[PlanInputs]  # in order, from the one whose plan runs as the stretch starts
    actual: PlanInputs
    solver: SolvedBefore

    def rows(self) -> pd.DataFrame:
        """The rows of out_plan_replay, without `issued_at` and `month`."""
        can_shift = any((each.issue.upper > each.issue.lower).any() for each in self.spans)
        can_act = bool(self.planner.devices) or self.actual.curtailable.any()
        found = {"no_plan": self._left_alone(idle=True)}
        found["rule"] = self._left_alone(idle=False) if self.planner.plan.has_battery else found["no_plan"]
        for whole, alone, run in (
            ("plan", "battery", self._closed_loop),
            ("foresight", "foresight_battery", self._foresight),
        ):
            found[alone] = run(shifting=False) if can_act else found["no_plan"]
            found[whole] = run(shifting=True) if can_shift else found[alone]
        starts, frames = times_of(self.actual.edges[:-1]), []
        for scenario, simulation in found.items():
            left_over = np.zeros(len(starts))
            left_over[-1] = simulation.left_over_value()
            rows = pd.DataFrame(simulation.rows, columns=COLUMNS)
            frames.append(rows.assign(scenario=scenario, starts_at=starts, left_over_value=left_over))
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def spans(self) -> list[ShiftingSpan]:
        """Those of the plans that do not overlap, so that each shift is made up for within its span."""
        spans: list[ShiftingSpan] = []
        edges, free_from = self.actual.edges, int(self.actual.edges[0])
        for issue in self.issues:
            # Daily plans of 24 hours overlap by one when the clocks go forward.
            if not spans or issue.span_start >= free_from - HOUR_SECONDS * (
                issue.end - issue.span_start >= DAY_SECONDS
            ):
                first, end = np.searchsorted(
                    edges, [max(issue.span_start, free_from), min(issue.end, edges[-1])]
                )
                if first < end:
                    spans.append(ShiftingSpan(issue, int(first), int(end)))
                    free_from = issue.end
        return spans

    def _begin(self) -> Simulation:
        return Simulation.of(self.planner.site, self.planner.devices, self.actual)

    def _left_alone(self, *, idle: bool) -> Simulation:
        site = self._begin()
        for _ in range(self.actual.count):
            site.act(None, idle=idle)
        return site

    def _closed_loop(self, *, shifting: bool) -> Simulation:
        site, count = self._begin(), self.actual.count
        loop = Loop(self, site, [None] * count, np.zeros(count), np.zeros(count, bool))
        issues, published = list(reversed(self._hourly_issues())), self._publications()
        for i, now in enumerate(self.actual.edges[:-1].tolist()):
            while issues and issues[-1].issued_at.timestamp() <= now:
                loop.issue(issues.pop(), i, shifting=shifting)
            orders = loop.orders[i]
            if i in published and loop.reprice(i):
                loop.plan_from(i, i, reshift=True)
            elif orders and (orders.is_open or site.differs_from(orders)):
                loop.plan_from(i, i)
            site.act(loop.orders[i], float(loop.shift[i]))
        return site

    def _hourly_issues(self) -> list[PlanInputs]:
        """More than one issue in an hour would take long and change little."""
        kept, shifting = [self.issues[0]], {id(span.issue) for span in self.spans}
        for issue in self.issues[1:]:
            if id(issue) in shifting or issue.edges[0] >= min(kept[-1].edges[0] + HOUR_SECONDS, kept[-1].end):
                kept.append(issue)
        return kept

    def _publications(self) -> set[int]:
        """The first interval after each time at which spot prices came."""
        times = np.unique(self.prices.spot.published).astype("datetime64[s]").astype(int)
        return set(np.searchsorted(self.actual.edges, times).tolist())

    def _foresight(self, *, shifting: bool) -> Simulation:
        """Each span is planned from its measured values and those of the day after it."""
        site, edges = self._begin(), sorted({0, self.actual.count, *(e for s in self.spans for e in s[1:])})
        issues = {span.first: span.issue for span in self.spans} if shifting else {}
        for first, end in pairwise(edges):
            problem = self.planner.problem(
                self._known(first, end, issues.get(first)), site.states, site.peak_kw
            )
            schedule = _whatever_the_limits(self.solver, problem)
            planned = orders_of(schedule, exactly=True) if schedule else [None] * (end - first)
            for i, orders in enumerate(planned):
                site.act(orders, float(schedule.shift[i]) if schedule else 0.0)
        return site

    def _known(self, first: int, end: int, issue: PlanInputs | None) -> PlanInputs:
        """With the room to shift that the issue had, around the measured demand."""
        site, actual = self.planner.site, self.actual
        steps = HOUR_SECONDS // site.grid.seconds
        last = end + min((actual.count - end) // steps, 24 * bool(self.planner.devices)) * steps
        arrays: dict[str, Any] = {
            name: np.concatenate([values[first:end], hourly(values[end:last], site)])
            for name in (
                each.name for each in fields(actual) if each.type is np.ndarray and each.name != "edges"
            )
            if (values := getattr(actual, name)) is not None
        }
        if issue:
            own = issue.since(int(actual.edges[first]))
            for bound in ("lower", "upper"):
                arrays[bound][: end - first] += np.nan_to_num(getattr(own, bound) - own.demand)[: end - first]
        edges = np.append(actual.edges[first:end], actual.edges[end : last + 1 : steps])
        return replace(actual, count=end - first, edges=edges, **arrays)


@dataclass
class Loop:
    """What the plans so far say for each interval."""

    replay: Replay
    site: Simulation
    orders: list[Orders | None]
    shift: np.ndarray
    can_shift: np.ndarray
    inputs: PlanInputs | None = None  # of the latest issue

    def issue(self, inputs: PlanInputs, now: int, *, shifting: bool) -> None:
        self.inputs, is_new = inputs, np.zeros(len(self.shift), bool)
        for span in self.replay.spans if shifting else ():
            is_new[span.first : span.end] = span.issue is inputs
        self.can_shift |= is_new
        if now == 0:
            self.reprice(0)
        first = max(int(np.searchsorted(self.replay.actual.edges, inputs.span_start)), now)
        if first < len(self.orders) and (
            is_new.any() or self.replay.planner.devices or inputs.curtailable.any()
        ):
            self.plan_from(first, now, is_new)

    def reprice(self, now: int) -> bool:
        """Whether the prices that are known by then are others."""
        assert self.inputs
        before, edges = self.inputs, self.replay.actual.edges
        if not before.guessed[: before.count].any():
            return False
        self.inputs = before.priced(self.replay.prices, pd.Timestamp(edges[now], unit="s", tz="UTC"))
        return not np.array_equal(before.guessed[: before.count], self.inputs.guessed[: before.count])

    def plan_from(
        self, first: int, now: int, is_free: np.ndarray | None = None, *, reshift: bool = False
    ) -> None:
        assert self.inputs
        inputs = self.inputs.since(int(self.replay.actual.edges[first]))
        end = min(first + inputs.count, len(self.orders))
        free = self.can_shift * reshift if is_free is None else is_free
        given, is_open = (
            np.pad(each[first:end], (0, first + inputs.count - end)) for each in (self.shift, free)
        )
        running = self.orders[first - 1] if first > now else None
        states = [step.state for step in running.steps] if running else self.site.states
        planner, schedule = self.replay.planner, None
        if not planner.lacking(inputs):
            problem = planner.problem(inputs, states, self.site.peak_kw, Shifts(given, is_open))
            schedule = self.replay.solver.schedule(problem)
        self.orders[first:end] = orders_of(schedule)[: end - first] if schedule else [None] * (end - first)
        if schedule:
            self.shift[first:end] = schedule.shift[: end - first]


def _whatever_the_limits(solver: SolvedBefore, problem: Problem) -> Schedule | None:
    """The optimal schedule. Infeasible grid limits are widened to the unplanned flow's peaks."""
    if schedule := solver.schedule(problem):
        return schedule
    connection, grid = problem.connection, Schedule.unplanned(problem).grid
    widened = replace(
        connection,
        import_limit_kw=max(connection.import_limit_kw, grid.max()),
        export_limit_kw=max(connection.export_limit_kw, -grid.min()),
    )
    return solver.schedule(replace(problem, connection=widened))
