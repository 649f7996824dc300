"""Plans as the rows of the warehouse's tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.plan.advice import advise, headline, shifted_kwh
from energy_pipeline.plan.planner import PlanResult
from energy_pipeline.plan.problem import Schedule, reduction_rate
from energy_pipeline.site.settings import Site

PLAN_TABLES = ("out_plans", "out_plan_summaries", "out_plan_indicators", "out_plan_advice")


def plan_tables(site: Site, plans: Sequence[PlanResult]) -> dict[str, pd.DataFrame]:
    """The rows for each of PLAN_TABLES, without the columns `live` and `month`."""
    currency = site.tariff.currency if site.tariff else None
    intervals, summaries, indicators, advice = [], [], [], []
    for planned in plans:
        inputs, outcome, key = planned.inputs, planned.outcome, {"issued_at": planned.inputs.issued_at}
        edges = inputs.starts.insert(len(inputs.starts), inputs.starts[-1] + site.step)
        local = edges.tz_convert(site.timezone).to_pydatetime()
        text = headline(outcome, local, currency)
        summary = key | {"starts_at": edges[0], "ends_at": edges[-1], "status": outcome.status, "text": text}
        if schedule := outcome.schedule:
            summary |= _totals(schedule, priced=currency is not None)
            columns = _intervals(schedule, priced=currency is not None)
            intervals.append((inputs.issued_at, inputs.starts, columns))
            indicators += [key | row for row in _indicators(schedule)]
            advice += [key | vars(step) for step in advise(schedule, local, currency)]
        summaries.append(summary)
    frames = stacked(intervals), pd.DataFrame(summaries), pd.DataFrame(indicators), pd.DataFrame(advice)
    return dict(zip(PLAN_TABLES, frames, strict=True))


def stacked(parts: Sequence[tuple[pd.Timestamp, pd.DatetimeIndex, dict[str, np.ndarray]]]) -> pd.DataFrame:
    """One frame from each plan's issue time, interval starts and columns."""
    if not parts:
        return pd.DataFrame()
    issues, starts, columns = zip(*parts, strict=True)
    return pd.DataFrame(
        {
            "issued_at": pd.DatetimeIndex(issues).repeat([len(span) for span in starts]),
            "starts_at": starts[0].append(list(starts[1:])),
            **{name: np.concatenate([plan[name] for plan in columns]) for name in columns[0]},
        }
    )


def _intervals(schedule: Schedule, *, priced: bool) -> dict[str, np.ndarray]:
    problem, connection = schedule.problem, schedule.problem.connection
    prices = {"import_price": connection.import_price, "export_price": connection.export_price}
    return (prices if priced else {}) | {
        "demand_kw": problem.demand,
        "lower_kw": problem.lower,
        "upper_kw": problem.upper,
        "generation_kw": problem.generation,
        "planned_kw": schedule.planned,
        "battery_kw": schedule.battery,
        "stored_kwh": schedule.stored,
        "curtailed_kw": schedule.curtailed,
        "grid_kw": schedule.grid,
    }


def _totals(schedule: Schedule, *, priced: bool) -> dict[str, float]:
    problem = schedule.problem
    return {
        "start_kwh": problem.start_kwh if problem.battery else np.nan,
        "shifted_kwh": shifted_kwh(schedule),
        "saving": problem.unplanned().cost - schedule.cost if priced else np.nan,
    }


def _indicators(schedule: Schedule) -> Iterator[dict[str, Any]]:
    weights = schedule.problem.weights
    before, after = (
        s.indicators | {"combined": s.objective} for s in (schedule.problem.unplanned(), schedule)
    )
    for name, weight in (weights | {"combined": 1.0}).items():
        yield {
            "indicator": name,
            "weight": weight,
            "unplanned": before[name],
            "planned": after[name],
            "reduction_rate": reduction_rate(before[name], after[name]),
        }
