"""Past months replayed under other settings, from the stored forecasts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.files import scratch_folder
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.store import update_prices
from energy_pipeline.plan import hindsight, measured
from energy_pipeline.plan.issues import forecast_issues
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.payback import investment, lacking_seasons, yearly_cost
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.variants import Variant
from energy_pipeline.plan.worth import total_worth
from energy_pipeline.progress import Progress
from energy_pipeline.project import WORK, Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.plan import Weights
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import connect, insert, scalar
from energy_pipeline.warehouse.sql_models import with_ancestors

UNPLANNED = """
    select count(distinct issued_at) from out_plan_replay
    where scenario = 'plan' and not followed and exists (from out_plan_replay where followed)
"""


@dataclass(frozen=True)
class Outcome:
    """Of one variant's replay."""

    totals: pd.DataFrame  # by scenario
    monthly: pd.DataFrame
    days: pd.DatetimeIndex  # local
    unplanned_issues: int

    def yearly(self, scenario: str) -> float:
        return yearly_cost(self.monthly[self.monthly.scenario == scenario])


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame  # a row for each variant
    days: pd.DatetimeIndex
    lacking_seasons: list[str]


def compare(
    project: Project,
    variants: Mapping[str, Variant],
    months: Sequence[Month],
    prices: Mapping[str, float] = {},
) -> Comparison:
    """`prices` are for a kWh of a battery or a kW of a plant, by its name. The warehouse is only read."""
    wanted = [
        each
        for variant in variants.values()
        for aimed in (variant, _cost_alone(variant))
        for each in (aimed, investment(aimed, prices)[1])
    ]
    distinct = {_key(variant): variant for variant in wanted}
    with scratch_folder(project.home / WORK) as folder:
        replays = {key: _replays(project, variant, months, folder) for key, variant in distinct.items()}
    replayed = hindsight.replay_each(due := [replay for own in replays.values() for replay in own])
    tables = iter([each.tables for each in Progress("Months replayed", len(due)).counting(replayed)])
    outcomes = {
        key: _outcome(distinct[key].site, [next(tables) for _ in own]) for key, own in replays.items()
    }
    first = outcomes[_key(wanted[0])]
    rows = [
        {"variant": label} | _row(variant, outcomes, prices, first) for label, variant in variants.items()
    ]
    return Comparison(
        pd.DataFrame(rows), first.days, lacking_seasons(first.monthly[first.monthly.scenario == "plan"])
    )


def _cost_alone(variant: Variant) -> Variant:
    return variant.with_plan(weights=Weights(cost=1)) if variant.site.tariff else variant


def _key(variant: Variant) -> str:
    plan, weights = variant.plan, Planner(variant.site, None).weights
    return digest(
        variant.site.tariff,
        plan.all_devices,
        plan.flexibility,
        plan.scenarios,
        weights,
        dict(variant.plant_kw),
    )


def _replays(
    project: Project, variant: Variant, months: Sequence[Month], folder: Path
) -> list[hindsight.MonthReplay]:
    site, prices, found = variant.site, _prices(project, variant.site, folder), []
    factors = {
        name: kw / (site.require_series(name).capacity_kw or kw) for name, kw in variant.plant_kw.items()
    }
    with project.warehouse.reading() as db:
        meters = replace(Meters.of(db, project.site), plant_factors=factors)
        issues = {month: forecast_issues(db, site, month) for month in months}
        for month, own in issues.items():
            if period := hindsight.Period.of(db, meters, month, own):
                planner = Planner(site, measured.scales(db, meters, prices, month))
                found.append(hindsight.MonthReplay.load(db, meters, planner, prices, period))
    if not any(map(len, issues.values())):
        raise InputError(
            f'No forecast "{variant.plan.forecast}" is stored for these months. Make them first:\n'
            f"  energy-pipeline backfill SITE --from {months[0]} --to {months[-1]}"
        )
    return found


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


def _outcome(site: Site, months: list[dict[str, pd.DataFrame]]) -> Outcome:
    """By the pipeline's own SQL models, in a warehouse in memory."""
    with connect() as db:
        versions.create(db)
        insert(
            db,
            "site_settings",
            pd.DataFrame([{"name": "", "zone": site.timezone, "step_seconds": site.grid.seconds}]),
        )
        for tables in months:
            for name, rows in tables.items():
                insert(db, name, rows)
        for model in with_ancestors("out_plan_worth_monthly"):
            model.build(db)
        if (totals := total_worth(db)).empty:
            raise InputError(
                "No plan of these months has readings and prices for a whole day. Choose other months."
            )
        days = db.execute(
            "select distinct timezone(?, starts_at)::date as day from out_plan_hindsight order by 1",
            [site.timezone],
        )
        replayed = pd.DatetimeIndex(days.df().day)
        unplanned = scalar(db, UNPLANNED)
        return Outcome(totals, db.execute("from out_plan_worth_monthly").df(), replayed, unplanned)


def _row(
    variant: Variant, outcomes: Mapping[str, Outcome], prices: Mapping[str, float], site: Outcome
) -> dict[str, Any]:
    own, alone = outcomes[_key(variant)], outcomes[_key(_cost_alone(variant))]
    worth, weights = own.totals, Planner(variant.site, None).weights
    price = investment(variant, prices)[0]

    def payback(aimed: Variant) -> float:
        """It counts on no shifting of demand."""
        without = investment(aimed, prices)[1]
        gain = outcomes[_key(without)].yearly("battery") - outcomes[_key(aimed)].yearly("battery")
        return math.nan if not price or math.isnan(gain) else price / gain if gain > 0 else math.inf

    return {
        "cost_without_plan": worth.cost["no_plan"],
        "cost": worth.cost["plan"],
        "saving": worth.saving["plan"],
        "by_battery": worth.saving["battery"],
        "by_shifting": worth.saving["plan"] - worth.saving["battery"],
        "with_foresight": worth.saving["foresight"],
        "self_consumption": worth.self_consumption["plan"],
        "peak_kw": worth.peak_kw["plan"],
        "hours": worth.hours["plan"],
        "issues_without_plan": own.unplanned_issues,
        "aims": ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items() if weight),
        "by_rule": worth.saving["rule"],
        "saving_cost_alone": alone.totals.saving["plan"],
        "by_battery_cost_alone": alone.totals.saving["battery"],
        "against_site": site.totals.cost["plan"] - worth.cost["plan"],
        "unmet_kwh": worth.unmet_kwh["plan"],
        "cold_kelvin_hours": worth.cold_kelvin_hours["plan"],
        "first_day": f"{own.days[0]:%Y-%m-%d}",
        "last_day": f"{own.days[-1]:%Y-%m-%d}",
        "yearly_cost": own.yearly("plan"),
        "yearly_saving": own.yearly("no_plan") - own.yearly("plan"),
        "price": price or math.nan,
        "payback_years": payback(variant),
        "payback_years_cost_alone": payback(_cost_alone(variant)),
    }
