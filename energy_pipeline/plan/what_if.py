"""Past months planned again under other settings, from the stored forecasts."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.files import scratch_folder
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.store import update_prices
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.queries import TOTAL_FORECASTS
from energy_pipeline.plan.stage import PlanStage
from energy_pipeline.plan.worth import total_worth
from energy_pipeline.project import WORK, Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Warehouse, insert, scalar
from energy_pipeline.warehouse.sql_models import models

log = logging.getLogger(__name__)


def compare(
    project: Project, plan: PlanSettings, variants: Mapping[str, Site], months: Sequence[Month]
) -> pd.DataFrame:
    """Plan and replay `months` for each variant in a scratch warehouse. Returns one row per variant."""
    with scratch_folder(project.home / WORK) as folder:
        scratch = Warehouse(folder / "what-if.duckdb")
        _copy_inputs(project, scratch, plan, months)
        rows = [
            _evaluate_variant(scratch, label, _prices(project, site, folder), site.plan or plan, months)
            for label, site in variants.items()
        ]
    if not any(row["hours"] for row in rows):
        raise InputError("No plan of these months has readings for all of its span. Choose other months.")
    return pd.DataFrame(rows)


def _prices(project: Project, variant: Site, folder: Path) -> PriceList:
    """Spot prices that the site does not have are read, or fetched, into a scratch warehouse."""
    if variant.spot and variant.spot != project.site.spot:
        with project.warehouse.reading() as db:
            firsts = [pd.Timestamp(each.first_start, unit="s", tz="UTC") for each in counting_stretches(db)]
        start = str(Month.of(min(firsts), variant.timezone)) if firsts else None
        project = Project(variant.model_copy(update={"start": start}), folder / digest(variant.spot))
        update_prices(project)
    with project.warehouse.reading() as db:
        return PriceList.of(db, variant)


def _copy_inputs(project: Project, scratch: Warehouse, plan: PlanSettings, months: Sequence[Month]) -> None:
    site, first, last = project.site, months[0], months[-1]
    wanted: dict[str, tuple[str, dict[str, object]]] = {
        "out_forecasts": (
            f"forecast = $forecast and month between $first and $last and {TOTAL_FORECASTS}",
            {"forecast": plan.forecast, "first": first.first_day, "last": last.first_day},
        ),
        "core_series": ("true", {}),
        "core_readings": (
            "quantity = 'power' and starts_at between $first and $last",
            {"first": (first + -13).start(site.timezone), "last": (last + 1).end(site.timezone)},
        ),
    }
    # Copy through Parquet files, because a large site's readings do not fit in memory.
    files = {table: str(scratch.path.with_name(f"{table}.parquet")) for table in wanted}
    with project.warehouse.reading() as db:
        for table, (condition, values) in wanted.items():
            db.execute(f"copy (from {table} where {condition}) to $file", values | {"file": files[table]})
    with scratch.transaction() as db:
        for table, file in files.items():
            db.execute(f"insert into {table} by name from read_parquet(?, hive_partitioning = false)", [file])
        settings = {"name": site.name, "zone": site.timezone, "step_seconds": site.grid.seconds}
        insert(db, "site_settings", pd.DataFrame([settings]))
        if not scalar(db, "select count(*) from out_forecasts"):
            raise InputError(
                f'No forecast "{plan.forecast}" is stored for these months. Make them first:\n'
                f"  energy-pipeline backfill SITE --from {first} --to {last}"
            )


def _evaluate_variant(
    scratch: Warehouse, label: str, prices: PriceList, plan: PlanSettings, months: Sequence[Month]
) -> dict[str, object]:
    log.info("Planning: %s", label)
    site = prices.site
    stage = PlanStage(scratch, Scope(site, months=tuple(months)), plan, prices)
    stage.make_plans()
    stage.evaluate_plans()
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
