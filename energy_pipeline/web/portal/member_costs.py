"""Each member's cost of one more kWh on the coming days, from their meters' forecasts and their terms."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from energy_pipeline.community.marginal_costs import Interval
from energy_pipeline.community.tables import community_of
from energy_pipeline.plan.prices import PriceList, line_prices
from energy_pipeline.site.community import Term
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web.issues import Issue
from energy_pipeline.web.portal.documents import Day
from energy_pipeline.web.portal.outlook import NOTIONAL, grid_prices, prices_known_at

MEANS = """
    select series, starts_at, arg_max(mean, issued_at) as mean from out_forecasts
    where forecast = ? and starts_at >= ? group by all
"""
Costs = dict[date, list[float | None]]


def member_costs(db: Connection, site: Site, issue: Issue | None, days: Sequence[Day]) -> dict[str, Costs]:
    found: defaultdict[str, Costs] = defaultdict(dict)
    if not (issue and days):
        return found
    rows = db.execute(MEANS, [issue.forecast, days[0].starts_at[0]]).df()
    means, terms = rows.pivot(index="starts_at", columns="series", values="mean"), community_of(site).terms
    listed, known_at = PriceList.of(db, site), prices_known_at(db, issue)
    for day in days:
        held = [term for term in terms if term.first_day <= day.day <= term.last_day]
        own = means.reindex(pd.DatetimeIndex(day.starts_at))
        costs = _costs(site, day, held, own, listed.spot.expected(own.index, known_at)[0]).round(4)
        costs[own.isna().all(axis=1)] = np.nan
        for term, column in zip(held, costs.T, strict=True):
            found[term.member][day.day] = column.tolist()  # pydantic writes NaN as null
    return found


def _costs(site: Site, day: Day, held: list[Term], means: pd.DataFrame, spot: np.ndarray) -> np.ndarray:
    """By interval and member. A meter without a forecast counts as zero."""
    starts, values, at = means.index, means.fillna(0).to_numpy(), {name: i for i, name in enumerate(means)}
    net = np.zeros((len(starts), len(held)))
    for i, term in enumerate(held):
        for name in at.keys() & term.series:
            net[:, i] += values[:, at[name]] * (
                1 if site.require_series(name).kind in TOTALS["total_demand"] else -1
            )
    bought, sold = grid_prices(site, starts, spot)
    buy, sell = (np.repeat(each[:, None], len(held), 1) for each in _shared_prices(site, day, starts, spot))
    if day.is_priced and site.billing:
        for prices, side in ((buy, "buy"), (sell, "sell")):
            own = np.array([getattr(term, side) for term in held], float)
            prices[:] = np.where(np.isnan(own), prices, own)
        buy *= 1 + float(site.billing.vat_on(day.day))
    keys, rule = np.array([term.key for term in held], float), community_of(site).rule_on(day.day)
    if rule == "allocated":  # as in out_sharing.sql
        rule = "static" if keys.any() else "pro_rata"
    intervals = (
        Interval(rule, net[i], keys, buy[i], sell[i], bought[i], sold[i]) for i in range(len(starts))
    )
    return np.array([interval.cost_of_more() for interval in intervals])


def _shared_prices(site: Site, day: Day, starts: pd.DatetimeIndex, spot: np.ndarray) -> list[np.ndarray]:
    if not day.is_priced:
        return [np.full(len(starts), np.mean(NOTIONAL))] * 2
    if site.buy_lines:
        return line_prices(site, [site.buy_lines, site.sell_lines], starts, spot)
    return [np.mean(grid_prices(site, starts, spot), axis=0)] * 2
