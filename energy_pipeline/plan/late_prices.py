"""Planning again when prices have come, or changed, since the newest live plan was issued."""

import numpy as np
import pandas as pd

from energy_pipeline.durations import SECOND
from energy_pipeline.hashing import digest
from energy_pipeline.plan import queries
from energy_pipeline.plan.carried_state import STATE_MARGIN
from energy_pipeline.plan.findings import update_plan_findings
from energy_pipeline.plan.inputs import GUESSED_PRICES, PlanInputs, plan_inputs
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.stage import plan_issues
from energy_pipeline.plan.tables import PLAN_TABLES, plan_tables
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, Warehouse, insert
from energy_pipeline.warehouse.records import finish, finished_with

STAGE = "late prices"
NEWEST = "select issued_at, ends_at, live from out_plan_summaries order by issued_at desc limit 1"
WAS_GUESS = "from log_findings where stage = 'plan' and instance = ? and severity = 'warning'"
PLANNED_WITH = """
    select import_price, export_price from out_plans where issued_at = ? and starts_at >= ? order by starts_at
"""


def plan_for_late_prices(warehouse: Warehouse, site: Site, now: pd.Timestamp) -> bool:
    """Adds a plan that is issued `now`, from the same forecast, and returns whether it did."""
    assert site.plan
    now, month = now.floor("s") + SECOND, Month.of(now, site.timezone)
    with warehouse.lock(STAGE):
        with warehouse.reading() as db:
            prices = PriceList.of(db, site)
            if not (inputs := _with_new_prices(db, prices, now)):
                return False
            planner = Planner(site, site.plan, month, queries.scales(db, prices, month))
            measured = queries.measurements(db, site, site.plan, month)
            earlier = queries.stored_plans(db, min(now - STATE_MARGIN, month.start(site.timezone)), now)
        plans = list(planner.plan_each([inputs], measured, earlier))
        with warehouse.transaction() as db:
            tables = plan_tables(site, plans)
            for name in PLAN_TABLES:
                insert(db, name, tables[name].assign(live=True, month=month.first_day))
            update_plan_findings(db, plans)
            finish(db, STAGE, "", _tried(inputs))
    return True


def _with_new_prices(db: Connection, prices: PriceList, now: pd.Timestamp) -> PlanInputs | None:
    site, newest = prices.site, db.execute(NEWEST).fetchone()
    assert site.plan
    if not (newest and newest[2] and newest[0] < now and site.grid.ceil(now) < newest[1]):
        return None
    due = list(plan_issues(Scope(site, at=now), site.plan).values())
    if not due or due[0][0] > newest[0]:  # the next plan is about to be made
        return None
    inputs = next(plan_inputs(site, site.plan, queries.forecasts(db, site.plan, due[0]), prices, now), None)
    if inputs is None or inputs.lacking or finished_with(db, STAGE) == _tried(inputs):
        return None
    before = np.array(db.execute(PLANNED_WITH, [newest[0], inputs.starts[0]]).fetchall(), float)
    known = np.column_stack([inputs.prices.import_, inputs.prices.export])
    was_guess = (
        bool(db.execute(WAS_GUESS, [GUESSED_PRICES]).fetchall()) and GUESSED_PRICES not in inputs.warnings
    )
    is_same = before.shape == known.shape and np.allclose(before, known, rtol=0, atol=1e-9)
    return None if is_same and not was_guess else inputs


def _tried(inputs: PlanInputs) -> str:
    """So that prices with which no plan is feasible are tried once in each interval."""
    return digest(inputs.starts[0], inputs.prices.import_, inputs.prices.export, inputs.warnings)
