"""Measured values over each plan's span, and the schedule that perfect foresight would have chosen."""

import operator
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from energy_pipeline.plan.inputs import PlanInputs
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Problem, Schedule
from energy_pipeline.plan.solving import solve
from energy_pipeline.plan.tables import stacked
from energy_pipeline.site.clock import Month

Replay = tuple[PlanInputs, float]  # inputs with measured values in place of forecasts, and the starting kWh


def replays(plans: pd.DataFrame, actuals: pd.DataFrame, prices: PriceList) -> Iterator[Replay]:
    """A Replay for each stored plan whose span is fully measured and priced.

    `plans` is from `queries.stored_plans`, and `actuals` has demand_kw and generation_kw by interval start.
    The shifting bounds keep their width, around the measured demand. A plan that overlaps the previous one is
    skipped, so that no saving counts twice.
    """
    site, free_from = prices.site, None
    times, places = pd.DatetimeIndex(plans.starts_at), actuals.index.get_indexer(plans.starts_at)
    actual_kw, final = actuals[["demand_kw", "generation_kw"]].to_numpy(float), prices.final(times)
    down, up = ((plans[bound] - plans.demand_kw).to_numpy() for bound in ("lower_kw", "upper_kw"))
    by_issue = plans.groupby("issued_at").indices
    # A plan that was made again before it began was never followed.
    for issue, rows in {times[rows[0]]: (issue, rows) for issue, rows in by_issue.items()}.values():
        starts = times[rows]
        # Compare in local time too, so that daily 24-hour plans do not count as overlapping on a 23-hour day.
        begins = starts[0].tz_localize(None), starts[0].tz_convert(site.timezone).tz_localize(None)
        if free_from and all(map(operator.lt, begins, free_from)):
            continue
        free_from = [time + len(starts) * site.step for time in begins]
        paid = final.grid_prices(rows)
        if (places[rows] >= 0).all() and not paid.describe_gap(starts, site.timezone):
            demand, generation = actual_kw[places[rows]].T
            inputs = PlanInputs(
                issue, starts, demand, demand + down[rows], demand + up[rows], generation, paid
            )
            yield inputs, plans.start_kwh.iloc[rows[0]]


def hindsight(planner: Planner, spans: list[Replay]) -> pd.DataFrame:
    """Solve each replay with and without shifting. Returns out_plan_hindsight's rows, without `month`."""
    site, battery = planner.site, planner.plan.battery
    peaks: dict[Month, list[float]] = defaultdict(lambda: [0.0, 0.0])  # with shifting, and without
    parts = []
    for inputs, start_kwh in spans:
        peak = peaks[Month.of(inputs.starts[0], site.timezone)]
        start = min(start_kwh, battery.capacity_kwh) if battery else 0.0
        best = battery_only = _solve_with_foresight(planner.problem(inputs, start, peak[0]))
        if (inputs.lower < inputs.upper).any():
            fixed = planner.problem(replace(inputs, lower=inputs.demand, upper=inputs.demand), start, peak[1])
            battery_only = _solve_with_foresight(fixed) if battery else fixed.unplanned()
        peak[:] = np.maximum(peak, [best.grid.max(), battery_only.grid.max()])
        prices = {"import_price": inputs.prices.import_, "export_price": inputs.prices.export}
        columns = (prices if site.tariff else {}) | {
            "demand_kw": inputs.demand,
            "generation_kw": inputs.generation,
            "foresight_shift_kw": best.planned - inputs.demand,
            "foresight_battery_kw": best.battery,
            "foresight_battery_alone_kw": battery_only.battery,
        }
        parts.append((inputs.issued_at, inputs.starts, columns))
    return stacked(parts).assign(
        peak_charge=site.tariff.peak_charge if site.tariff else 0.0,
        export_limit_kw=site.tariff.export_limit_kw if site.tariff else None,
        wear_per_kwh=battery.wear_per_kwh if battery else 0.0,
    )


def _solve_with_foresight(problem: Problem) -> Schedule:
    """The optimal schedule. Infeasible grid limits are widened to the unplanned flow's peaks."""
    if schedule := solve(problem).schedule:
        return schedule
    connection, grid = problem.connection, problem.unplanned().grid
    widened = replace(
        connection,
        import_limit_kw=max(connection.import_limit_kw, grid.max()),
        export_limit_kw=max(connection.export_limit_kw, -grid.min()),
    )
    return solve(replace(problem, connection=widened)).schedule or problem.unplanned()
