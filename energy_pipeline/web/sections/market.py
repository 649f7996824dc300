"""Whether a local market would pay here, and for whom."""

from typing import Any

import pandas as pd

from energy_pipeline.community.market import SUPPLIES
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import charts, formats
from energy_pipeline.web.sections import MAX_ROWS, Section

HALF_CENT = 0.005  # a smaller saving or loss shows as none

SAVINGS = """
    select
        supply,
        member,
        sum(sold_kwh) > sum(bought_kwh) as seller,
        sum(cost_no_market - cost_true_values) as true_values,
        sum(cost_no_market - cost_forecasts) as forecasts,
        sum(cost_no_market - cost_after_the_fact) as after_the_fact,
        sum(forecast_loss) as loss
    from out_market group by all order by forecasts desc, member
"""
AUCTIONS = """
    select
        min(starts_at) as first_at,
        max(starts_at) as last_at,
        sum(traded_kwh) as traded_kwh,
        sum(price * traded_kwh) / nullif(sum(traded_kwh), 0) as price,
        sum(saved_by_sharing) as saved_by_sharing
    from out_market_prices
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    savings = db.execute(SAVINGS).df()
    if site.market is None or site.tariff is None or savings.empty:
        return None
    currency = site.tariff.currency
    savings = savings.assign(
        gains=savings["forecasts"] >= HALF_CENT, loses=savings["forecasts"] <= -HALF_CENT
    )
    totals = savings.drop(columns="member").groupby("supply").sum().loc[list(SUPPLIES)]
    actual = savings[savings["supply"] == "actual"]
    shown = pd.concat([actual.head(MAX_ROWS // 2), actual.tail(MAX_ROWS // 2)]).drop_duplicates("member")
    by_member = charts.bars(
        "Each member's saving against no market, bidding on forecasts",
        shown["member"].tolist(),
        shown["forecasts"],
        text=lambda saving: formats.money(saving, currency),
        colours=["red" if loses else "green" for loses in shown["loses"]],
    )
    by_supply = charts.columns(
        "All members' saving, by how much is generated",
        [formats.words(supply) for supply in totals.index],
        [
            charts.Bars("True values", totals["true_values"], "grey"),
            charts.Bars("Forecasts", totals["forecasts"], "blue"),
            charts.Bars("Settled after the fact", totals["after_the_fact"], "green"),
        ],
        unit=currency,
    )
    return {
        "currency": currency,
        "actual": totals.loc["actual"],
        "totals": totals,
        "sides": {"buy": actual[~actual["seller"]], "sell": actual[actual["seller"]]},
        "members": len(actual),
        "shown": len(shown),
        "auctions": db.execute(AUCTIONS).df().iloc[0],
        "by_member": by_member,
        "by_supply": by_supply,
    }


SECTION = Section("Would a local market pay?", chapter="community", order=20, build=build)
