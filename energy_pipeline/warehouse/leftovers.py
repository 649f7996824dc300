"""Clearing away what a stage made, once its section has left site.yaml and it no longer runs."""

from dataclasses import dataclass

from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.marts import refresh_within
from energy_pipeline.warehouse.sql_models import models


@dataclass(frozen=True)
class StageOutput:
    """All of it can be made again. Live plans and closed statements cannot, so they are never cleared."""

    stages: tuple[str, ...]  # as named in log_finished and log_findings
    tables: tuple[str, ...]
    partly_live: tuple[str, ...] = ()


STAGE_OUTPUTS = {
    "plan": StageOutput(
        ("plan", "hindsight", "plan scales"),
        ("out_plan_hindsight", "out_plan_replay"),
        ("out_plans", "out_device_plans", "out_plan_summaries", "out_plan_indicators", "out_plan_advice"),
    ),
    "community": StageOutput(
        ("community", "calendar", "kept readings", "corrections", "typical days"),
        (
            *("community_terms", "community_meters", "community_intervals", "community_spot_prices"),
            *("community_kept_readings", "community_kept_allocations", "out_correction_causes"),
            *("core_medoids", "out_typical_days"),
        ),
    ),
    "market": StageOutput(("market",), ("out_market", "out_market_prices")),
    "sensors": StageOutput(
        ("weather", "weather trials"),
        ("core_sensors", "core_fields", "out_field", "out_district_temperatures", "out_demand_trials"),
    ),
}


def clear_leftovers(db: Connection, section: str) -> None:
    made = STAGE_OUTPUTS[section]
    db.execute("delete from log_findings where stage in ?", [made.stages])
    if not scalar(db, "delete from log_finished where stage in ?", [made.stages]):
        return
    for table in made.tables:
        db.execute(f"delete from {table}")
    db.execute("delete from log_months where name in ?", [made.tables])
    for table in made.partly_live:
        db.execute(f"delete from {table} where not live")
    emptied = {*made.tables, *made.partly_live}
    for model in models():
        if model.reads & emptied:
            refresh_within(db, model)
            emptied.add(model.name)
