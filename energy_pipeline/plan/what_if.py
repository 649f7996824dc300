"""Past months planned again under other settings, from the stored forecasts."""

import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.queries import TOTAL_FORECASTS
from energy_pipeline.plan.stage import PlanStage
from energy_pipeline.plan.worth import total_worth
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import Plan
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Warehouse, insert, scalar
from energy_pipeline.warehouse.sql_models import models

log = logging.getLogger(__name__)


def compare(
    project: Project, plan: Plan, variants: Mapping[str, Site], months: Sequence[Month]
) -> pd.DataFrame:
    """One row per variant. The pipeline's own steps make it, in a scratch warehouse."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Warehouse(Path(folder) / "what-if.duckdb")
        _copy_inputs(project, scratch, plan, months)
        rows = [_try(scratch, label, site, site.plan or plan, months) for label, site in variants.items()]
    if not any(row["hours"] for row in rows):
        raise InputError("No plan of these months has readings for all of its span. Choose other months.")
    return pd.DataFrame(rows)


def _copy_inputs(project: Project, scratch: Warehouse, plan: Plan, months: Sequence[Month]) -> None:
    site, first, last = project.site, months[0], months[-1]
    wanted = {
        "out_forecasts": (
            f"forecast = ? and month between ? and ? and {TOTAL_FORECASTS}",
            [plan.forecast, first.first_day, last.first_day],
        ),
        "core_series": ("true", []),
        "core_readings": (
            "quantity = 'power' and starts_at between ? and ?",
            [(first + -13).start(site.timezone), (last + 1).end(site.timezone)],
        ),
    }
    with project.warehouse.reading() as db:
        tables = {
            table: db.sql(f"from {table} where {condition}", params=values).to_arrow_table()
            for table, (condition, values) in wanted.items()
        }
    if not len(tables["out_forecasts"]):
        raise InputError(
            f'No forecast "{plan.forecast}" is stored for these months. Make them first:\n'
            f"  energy-pipeline backfill SITE --from {first} --to {last}"
        )
    with scratch.transaction() as db:
        for table, rows in tables.items():
            insert(db, table, rows)
        settings = {"name": site.name, "zone": site.timezone, "step_seconds": site.grid.seconds}
        insert(db, "site_settings", pd.DataFrame([settings]))


def _try(
    scratch: Warehouse, label: str, site: Site, plan: Plan, months: Sequence[Month]
) -> dict[str, object]:
    log.info("Planning: %s", label)
    PlanStage(scratch, Scope(site, months=tuple(months)), plan, PriceList.of(site)).run()
    with scratch.transaction() as db:
        next(model for model in models() if model.name == "out_plan_worth_monthly").build(db)
        worth = total_worth(db).reindex(["no_plan", "battery", "plan", "foresight"])
        without = scalar(
            db, "select count(*) from out_plan_summaries where status in ('infeasible', 'failed')"
        )
    return {
        "variant": label,
        "cost_without_plan": worth.cost["no_plan"],
        "cost": worth.cost["plan"],
        "saving": worth.saving["plan"],
        "by_battery": worth.saving["battery"],
        "by_shifting": worth.saving["plan"] - worth.saving["battery"],
        "with_foresight": worth.saving["foresight"],
        "self_consumption": worth.self_consumption["plan"],
        "peak_kw": worth.peak_kw["plan"],
        "hours": worth.hours.fillna(0)["plan"],
        "issues_without_plan": without,
    }
