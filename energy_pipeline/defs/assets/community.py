"""The community's settings as tables, the members' typical days, and the local market."""

from collections.abc import Iterator

import dagster as dg

from energy_pipeline.community.market_months import update_market
from energy_pipeline.community.profiles import update_typical_days
from energy_pipeline.community.tables import load_community
from energy_pipeline.defs.metadata import written
from energy_pipeline.defs.runs import SINGLE_RUN, scope_of
from energy_pipeline.project import Project
from energy_pipeline.site.community import Market

GROUP = "community"
SETTINGS = {
    "community_unbilled_masks": "The masks under which an estimate is billed in place of the reading.",
    "community_terms": "Each member's meters and key, by date.",
    "community_intervals": "The calendar, the sharing rule and the prices of each interval that is billed.",
    "community_frozen_months": "The closed months that get no corrections, because their readings are gone.",
}
MARKET = {
    "out_market": "Each member's cost with no market, with true values and with forecasts.",
    "out_market_prices": "The clearing price and the volume of each interval's auction.",
}


def definitions(project: Project, months: dg.PartitionsDefinition) -> dg.Definitions:
    site, warehouse = project.site, project.warehouse
    if site.community is None:
        return dg.Definitions()

    @dg.multi_asset(specs=_specs(SETTINGS, ["core_reading_months", "core_series"]))
    def community_tables() -> Iterator[dg.MaterializeResult]:
        with warehouse.transaction() as db:
            load_community(db, site)
        yield from (written(warehouse, table) for table in SETTINGS)

    @dg.asset(
        deps=["core_readings", "stg_member_meters", "community_intervals"],
        partitions_def=months,
        backfill_policy=SINGLE_RUN,
        group_name=GROUP,
    )
    def out_typical_days(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        """Each member's 29 typical days, from the complete days known when the run's last month ended."""
        scope = scope_of(context, site)
        update_typical_days(warehouse, site, scope.at or min(max(scope.months).end(site.timezone), scope.now))
        return written(warehouse, "out_typical_days")

    books = {
        "closed_statements": "Statements as they were closed. Only  energy-pipeline close-month  adds to it."
    }
    assets = [community_tables, out_typical_days, dg.AssetsDefinition(specs=_specs(books, []))]
    return dg.Definitions(assets=[*assets, _market(project, site.market)] if site.market else assets)


def _market(project: Project, market: Market) -> dg.AssetsDefinition:
    @dg.multi_asset(specs=_specs(MARKET, ["out_forecasts", "out_sharing"]))
    def local_market() -> Iterator[dg.MaterializeResult]:
        simulated = update_market(project.warehouse, project.site, market)
        yield from (written(project.warehouse, table, months_simulated=simulated) for table in MARKET)

    return local_market


def _specs(tables: dict[str, str], deps: list[str]) -> list[dg.AssetSpec]:
    return [
        dg.AssetSpec(name, deps=deps, description=text, group_name=GROUP) for name, text in tables.items()
    ]
