"""The community's settings as tables, the members' typical days, and the local market."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from energy_pipeline.community.corrections import update_causes
from energy_pipeline.community.market_months import update_market
from energy_pipeline.community.profiles import update_typical_days
from energy_pipeline.community.tables import load_community
from energy_pipeline.defs.assets import specs, step
from energy_pipeline.defs.resources import ProjectResource
from energy_pipeline.defs.results import MonthlyTable, written
from energy_pipeline.defs.runs import scope_of
from energy_pipeline.site.settings import Site

GROUP = "community"
SETTINGS = {
    "community_unbilled_masks": "The masks under which an estimate is billed in place of the reading.",
    "community_terms": "Each member's meters and key, by date.",
    "community_intervals": "The calendar, the sharing rule and the prices of each interval that is billed.",
    "community_meters": "The members' meters that have readings, each with its kind and its first interval.",
    "community_kept_readings": "Readings that were billed and have gone since. They stay as billed.",
    "community_kept_allocations": "The same for the grid operator's allocation.",
    "community_frozen_months": "The closed months that get no corrections, as after a change of currency.",
}
CAUSES = {"out_correction_causes": "Why each correction that is still to be billed has come about."}
TYPICAL_DAYS = {
    "out_typical_days": "Each member's 29 typical days, from the days known at the run's last month's end."
}
CLOSED = {
    "closed_statements": "Statements as they were closed. Only  energy-pipeline close-month  adds to it.",
    "out_invoices": "Invoices, credit notes and corrections, with what has become of their payment.",
}
MARKET = {
    "out_market": "Each member's cost with no market, with true values and with forecasts.",
    "out_market_prices": "The clearing price and the volume of each interval's auction.",
}


def assets(site: Site, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    if site.community is None:
        return []
    days_read = ["core_readings", "stg_member_meters", "community_intervals"]
    prices = ["raw_prices"] if site.spot else []
    market = (
        [step(local_market, specs(GROUP, MARKET, ["out_forecasts", "out_sharing"]))] if site.market else []
    )
    return [
        step(community_tables, specs(GROUP, SETTINGS, ["core_reading_months", "core_series", *prices])),
        step(out_typical_days, specs(GROUP, TYPICAL_DAYS, days_read), months),
        step(out_correction_causes, specs(GROUP, CAUSES, ["stg_corrections"])),
        dg.AssetsDefinition(specs=specs(GROUP, CLOSED, [])),
        *market,
    ]


def community_tables(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    with project.warehouse.transaction() as db:
        load_community(db, project.site)
    for table in SETTINGS:
        yield from written(context, project, table)


def out_correction_causes(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    with project.warehouse.transaction() as db:
        explained = update_causes(db, project.site)
    yield from written(context, project, "out_correction_causes", months_explained=explained)


def out_typical_days(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[Any]:
    site, scope = project.site, scope_of(context, project.site)
    update_typical_days(
        project.warehouse, site, scope.at or min(max(scope.months).end(site.timezone), scope.now)
    )
    yield from MonthlyTable("out_typical_days").written(context, project)


def local_market(context: dg.AssetExecutionContext, project: ProjectResource) -> Iterator[dg.Output]:
    assert project.site.market
    simulated = update_market(project.warehouse, project.site, project.site.market)
    for table in MARKET:
        yield from written(context, project, table, months_simulated=simulated)
