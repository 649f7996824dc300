"""Plans as the rows of the warehouse's tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.plan.advice import advise, shifted_kwh
from energy_pipeline.plan.headline import headline, shortfalls
from energy_pipeline.plan.horizon import times_of
from energy_pipeline.plan.planner import PlanResult
from energy_pipeline.plan.schedule import Schedule, reduction_rate
from energy_pipeline.plan.setpoints import curtailment_modes, setpoints_of
from energy_pipeline.site.settings import Site

PLAN_TABLES = (
    "out_plans",
    "out_device_plans",
    "out_plan_summaries",
    "out_plan_indicators",
    "out_plan_advice",
)

Columns = dict[str, np.ndarray]


def plan_tables(site: Site, plans: Sequence[PlanResult]) -> dict[str, pd.DataFrame]:
    """The rows for each of PLAN_TABLES, without the columns `live` and `month`."""
    currency = site.tariff.currency if site.tariff else None
    can_curtail = any(entry.curtailable for entry in site.series.values())
    intervals, devices, summaries, indicators, advice = [], [], [], [], []
    for planned in plans:
        inputs, outcome, key = planned.inputs, planned.outcome, {"issued_at": planned.issued_at}
        edges = times_of(inputs.edges[: inputs.count + 1])
        local = edges.tz_convert(site.timezone).to_pydatetime()
        summary = key | {"starts_at": edges[0], "ends_at": edges[-1], "status": outcome.status}
        summary |= {"text": headline(outcome, local, currency), "reason": planned.reason}
        summary |= {
            "shortfall": None,
            "review_at": edges[-1],
            "warnings": list(planned.warnings),
            "basis": planned.basis,
            "away": list(planned.away),
        }
        if schedule := outcome.schedule:
            starts = inputs.edges[1 : inputs.count + 1] - site.grid.seconds
            times = {
                "issued_at": np.full(inputs.count, int(planned.issued_at.timestamp())),
                "starts_at": starts,
            }
            summary |= _totals(schedule, priced=currency is not None)
            summary["review_at"] = edges[schedule.problem.first_stage]
            summary["shortfall"] = " ".join(shortfalls(schedule, local)) or None
            own = _intervals(schedule, planned, priced=currency is not None)
            intervals.append(
                times | own | ({"curtailment": curtailment_modes(schedule)} if can_curtail else {})
            )
            devices += [times | columns for columns in _devices(schedule)]
            indicators += [key | row for row in _indicators(schedule)]
            advice += [key | vars(step) for step in advise(schedule, local, currency)]
        summaries.append(summary)
    frames = _stacked(intervals), _stacked(devices), *map(pd.DataFrame, (summaries, indicators, advice))
    return dict(zip(PLAN_TABLES, frames, strict=True))


def _stacked(parts: Sequence[Columns]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}
    return pd.DataFrame(
        {name: times_of(each) if name.endswith("_at") else each for name, each in columns.items()}
    )


def _intervals(schedule: Schedule, planned: PlanResult, *, priced: bool) -> Columns:
    problem, connection, span = schedule.problem, schedule.problem.connection, schedule.problem.span
    prices = {"import_price": connection.import_price[span], "export_price": connection.export_price[span]}
    return (prices if priced else {}) | {
        "demand_kw": problem.demand[span],
        "lower_kw": np.fmin(planned.inputs.lower, problem.lower)[span],
        "upper_kw": np.fmax(planned.inputs.upper, problem.upper)[span],
        "generation_kw": problem.generation[span],
        "planned_kw": schedule.planned,
        "battery_kw": schedule.battery,
        "stored_kwh": schedule.stored,
        "devices_kw": schedule.powers[~schedule.is_battery].sum(axis=0),
        "curtailed_kw": schedule.curtailed,
        "grid_kw": schedule.grid,
    }


def _devices(schedule: Schedule) -> Iterator[Columns]:
    problem, count = schedule.problem, len(schedule.planned)
    for place, (device, setpoints) in enumerate(zip(problem.devices, setpoints_of(schedule), strict=True)):
        befores = [problem.states[place], *(step.state for step in schedule.steps[place][: count - 1])]
        yield setpoints._asdict() | {
            "device": np.full(count, device.name),
            "power_kw": schedule.powers[place],
            "level": schedule.levels[place],
            "start_level": np.array([state.level for state in befores], float),
        }


def _totals(schedule: Schedule, *, priced: bool) -> dict[str, float]:
    problem = schedule.problem
    return {
        "start_kwh": schedule.start_kwh if problem.batteries else np.nan,
        "shifted_kwh": shifted_kwh(schedule),
        "saving": Schedule.unplanned(problem).cost - schedule.cost if priced else np.nan,
    }


def _indicators(schedule: Schedule) -> Iterator[dict[str, Any]]:
    weights = schedule.problem.weights
    before, after = (
        s.indicators | {"combined": s.objective} for s in (Schedule.unplanned(schedule.problem), schedule)
    )
    for name, weight in (weights | {"combined": 1.0}).items():
        yield {
            "indicator": name,
            "weight": weight,
            "unplanned": before[name],
            "planned": after[name],
            "reduction_rate": reduction_rate(before[name], after[name]),
        }
