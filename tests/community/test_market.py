import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from energy_pipeline.community.auction import OrderBook
from energy_pipeline.community.market import Energy, MarketPeriod, limit_prices, simulate
from energy_pipeline.community.market_months import update_market
from energy_pipeline.site.community import Market

DRAWN = Market(forecast="next")


def clear(orders):
    """One interval's (position, limit price) orders."""
    positions, limits = np.array(orders, dtype=float).T[:, None, :]
    result = OrderBook(limits, limits).clear(positions)
    return result.price[0], result.trades[0].tolist()


def period(measured, forecast, members=None, import_price=0.30, export_price=0.10):
    """From positions, with a row per interval."""
    energies = [
        Energy(np.clip(kwh, 0, None), np.clip(np.negative(kwh), 0, None)) for kwh in (measured, forecast)
    ]
    steps, size = np.shape(measured)
    starts = pd.date_range("2024-03-01", periods=steps, freq="15min", tz="UTC")
    prices = np.full(steps, import_price), np.full(steps, export_price)
    return MarketPeriod(members or list("abcdefgh"[:size]), starts, *prices, *energies)


def test_order_book_clears_at_the_last_matched_bid():
    # 5 kWh are offered at up to 0.20. The bid of 0.28 takes 2 and that of 0.22 takes 3 of its 4.
    price, trades = clear([(2, 0.28), (4, 0.22), (3, 0.15), (-1, 0.13), (-4, 0.20), (-6, 0.25)])
    assert (price, trades) == (0.22, [2, 3, 0, -1, -4, 0])


def test_equal_limits_share_in_proportion():
    assert clear([(1, 0.2), (3, 0.2), (-2, 0.2)]) == (0.2, [0.5, 1.5, -2])


@pytest.mark.parametrize("orders", [[(1, 0.15), (-1, 0.16)], [(1, 0.2), (2, 0.3)], [(0, 0.2)]])
def test_book_that_does_not_cross_has_no_price_and_no_trade(orders):
    price, trades = clear(orders)
    assert np.isnan(price)
    assert not any(trades)


def test_rounding_of_a_sum_does_not_set_the_price():
    assert clear([(0.3, 0.28), (5, 0.15), (-0.1, 0.12), (-0.2, 0.12)])[0] == 0.28


POSITIONS = arrays(int, (4, 6), elements=st.integers(-5, 5), fill=st.nothing())
LIMITS = arrays(int, (4, 6), elements=st.integers(1, 5), fill=st.nothing())


@given(POSITIONS, LIMITS, LIMITS)
def test_auction_matches_a_walk_through_single_units_and_keeps_every_limit(positions, bids, asks):
    result = OrderBook(bids, asks).clear(positions.astype(float))
    for wanted, bid, ask, price, trades in zip(
        positions, bids, asks, result.price, result.trades, strict=True
    ):
        buying, selling = np.repeat(bid, wanted.clip(min=0)), np.repeat(ask, (-wanted).clip(min=0))
        matched = [b for b, a in zip(sorted(buying, reverse=True), sorted(selling), strict=False) if b >= a]
        assert price == approx(matched[-1] if matched else np.nan, nan_ok=True)
        assert (trades[trades > 0].sum(), trades.sum()) == approx((len(matched), 0))
        assert (bid[trades > 0] >= price).all()
        assert (ask[trades < 0] <= price).all()
        assert (trades >= wanted.clip(max=0)).all()
        assert (trades <= wanted.clip(min=0)).all()


def test_forecast_errors_are_settled_with_the_utility_and_not_after_the_fact():
    market = Market(forecast="next", limits={"a": {"bid": 0.2}, "b": {"ask": 0.15}})
    costs, auctions = simulate(period([[3, -4]], [[5, -6]]), market)
    assert auctions[["price", "traded_kwh"]].to_numpy().tolist() == [[0.2, 5]]
    actual = costs[costs["supply"] == "actual"]
    assert actual["cost_no_market"].tolist() == approx([0.9, -0.4])
    assert actual["cost_true_values"].tolist() == approx([0.6, -0.7])
    # a buys 5 at 0.20 and sells the 2 it did not need at 0.10; b buys the 1 it did not have at 0.30.
    assert actual["cost_forecasts"].tolist() == approx([0.8, -0.7])
    assert actual["forecast_loss"].tolist() == approx([0.2, 0])
    assert actual["cost_after_the_fact"].tolist() == approx([0.6, -0.7])


def test_supplies_scale_generation_to_half_once_and_twice_the_demand():
    costs, _ = simulate(period([[10, -1]], [[10, -1]]), DRAWN)
    earned = costs[costs["member"] == "b"].set_index("supply")["cost_no_market"]
    assert earned.to_dict() == approx({"actual": -0.1, "scarce": -0.5, "balanced": -1, "plentiful": -2})


@settings(max_examples=15)
@given(POSITIONS)
def test_perfect_forecasts_lose_nothing_and_leave_no_one_worse_off(positions):
    costs, _ = simulate(period(positions / 3, positions / 3), DRAWN)
    assert (costs["forecast_loss"] == 0).all()
    assert costs["cost_after_the_fact"].tolist() == approx(costs["cost_true_values"].tolist())
    assert (costs["cost_true_values"] <= costs["cost_no_market"] + 1e-9).all()


@settings(max_examples=15)
@given(POSITIONS, POSITIONS)
def test_members_together_pay_only_what_the_utility_bills(measured, forecast):
    given = period(measured, forecast)
    trades = OrderBook(*limit_prices(given, DRAWN)).clear(forecast).trades
    utility = sum(kwh * (0.30 if kwh > 0 else 0.10) for kwh in (measured - trades).ravel())
    costs, _ = simulate(given, DRAWN)
    assert costs[costs["supply"] == "actual"]["cost_forecasts"].sum() == approx(utility)


@settings(max_examples=15)
@given(POSITIONS, POSITIONS, st.permutations(range(6)))
def test_order_of_members_changes_no_cost(measured, forecast, order):
    market = Market(forecast="next", limits={name: {"bid": 0.25, "ask": 0.15} for name in "abc"})
    shuffled = period(measured[:, order], forecast[:, order], ["abcdef"[i] for i in order])
    costs = [
        simulate(p, market)[0].set_index(["supply", "member"]).sort_index()
        for p in (period(measured, forecast), shuffled)
    ]
    pd.testing.assert_frame_equal(*costs, atol=1e-12)


def test_drawn_limits_fill_the_tariff_and_depend_on_the_seed_but_not_on_the_period():
    long = period(np.ones((2000, 2)), np.ones((2000, 2)))
    bids, _ = limit_prices(long, DRAWN)
    assert np.quantile(bids, [0, 0.5, 1]) == approx([0.10, 0.20, 0.30], abs=0.01)
    assert not np.array_equal(bids, limit_prices(long, Market(forecast="next", seed=1))[0])
    part = MarketPeriod(
        ["b"], long.starts[7::2], long.import_price[7::2], long.export_price[7::2], None, None
    )
    assert np.array_equal(limit_prices(part, DRAWN)[0][:, 0], bids[7::2, 1])


def test_nothing_is_traded_where_export_pays_more_than_import_costs():
    _, auctions = simulate(period([[1, -1]], [[1, -1]], import_price=-0.05), DRAWN)
    assert auctions["traded_kwh"].tolist() == [0]


def test_market_bids_the_latest_forecast_and_is_redone_only_when_its_inputs_change(
    community_project, load_readings, issue
):
    market = {"forecast": "next", "limits": {"a": {"bid": 0.2}, "roof": {"ask": 0.1}}}
    project = community_project(
        {name: {"series": [name]} for name in ("a", "b", "roof")}, "pro_rata", market=market
    )
    load_readings(project, {"a": [3, 3], "b": [1, 1], "roof": [4, 4]})
    issue(project, pd.DataFrame({"series": ["a", "a", "roof"], "mean": [9, 2, 4], "hours_before": [1, 0, 0]}))

    def update():
        return update_market(project.warehouse, project.site, project.site.market)

    def costs():
        rows = project.warehouse.frame("from out_market where supply = 'actual' order by member")
        return rows["cost_forecasts"].tolist()

    assert (update(), update()) == (1, 0)
    assert costs() == approx([2 * 0.2 + 0.3, 0.3, -2 * 0.2 - 2 * 0.08])
    assert '"b" of b has no forecast' in project.warehouse.frame("from log_warnings")["message"].item()
    load_readings(project, {"a": [2, 3], "b": [1, 1], "roof": [4, 4]})
    assert (update(), costs()[0]) == (1, approx(0.4))
    with project.warehouse.transaction() as db:
        db.execute("delete from out_forecasts")
    assert (update(), costs()) == (0, [])
