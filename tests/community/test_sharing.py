from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from energy_pipeline.project import Project

DAY = [1.0] * 24


def members(**keys):
    """Members who each have one meter, named as they are."""
    return {name: {"series": [name], "key": key} for name, key in keys.items()}


def first(values):
    return {member: listed[0] for member, listed in values.items()}


@pytest.mark.parametrize(
    ("sharing", "received", "exported"),
    [
        ("static", {"a": 1, "b": 3, "c": 1}, 5),
        ("pro_rata", {"a": 10 / 15, "b": 90 / 15, "c": 50 / 15}, 0),
        # The keys give 1, 3 and 1. The 5 kWh left meet half of the needs left, which are 0, 6 and 4.
        ("hybrid", {"a": 1, "b": 6, "c": 3}, 0),
    ],
)
def test_pool_of_ten_is_shared_by_the_rule(billing, sharing, received, exported):
    billing.run({"a": [1], "b": [9], "c": [5], "roof": [10]}, members(a=0.5, b=0.3, c=0.1, roof=0), sharing)
    assert first(billing.column("received_kwh")) == approx(received | {"roof": 0})
    assert billing.column("exported_kwh")["roof"] == approx([exported])


def test_several_members_in_surplus_supply_one_in_need_in_proportion(billing):
    owners = {"ash": {"series": ["a", "roof_a"]}, "birch": {"series": ["roof_b"]}, "cedar": {"series": ["c"]}}
    billing.run({"a": [1], "roof_a": [7], "roof_b": [2], "c": [4]}, owners, "pro_rata")
    assert first(billing.column("own_kwh")) == {"ash": 1, "birch": 0, "cedar": 0}
    assert first(billing.column("supplied_kwh")) == {"ash": 3, "birch": 1, "cedar": 0}
    assert first(billing.column("exported_kwh")) == {"ash": 3, "birch": 1, "cedar": 0}
    money = first(billing.column("(received_amount + supplied_amount)::varchar", "out_statements"))
    assert money == {"ash": "-0.60", "birch": "-0.20", "cedar": "0.80"}


def test_net_meter_feeds_in_and_an_idle_turbine_draws(billing):
    billing.run({"net": [-3, 2], "mill": [-0.5, 6]}, members(net=0, mill=0), "pro_rata")
    assert billing.column("demand_kwh") == {"net": [0, 2], "mill": [0.5, 0]}
    assert billing.column("supplied_kwh") == {"net": [0.5, 0], "mill": [0, 2]}


def test_member_who_joins_mid_month_and_a_new_key_count_from_local_midnight(billing):
    joining = {
        "a": {"series": ["a"], "key": {date(2024, 1, 1): 0.8, date(2024, 3, 2): 0.5}},
        "b": {"series": ["b"], "key": 0.25, "from": date(2024, 3, 2), "to": date(2024, 3, 2)},
        "roof": {"series": ["roof"]},
    }
    billing.run({"a": DAY * 3, "b": DAY * 3, "roof": DAY * 3}, joining)
    received = billing.column("received_kwh")
    assert received["a"] == [0.8] * 24 + [0.5] * 48
    assert received["b"] == [0.25] * 24
    joined = billing.frame("from out_sharing where member = 'b'")["starts_at"].min()
    assert joined == pd.Timestamp("2024-03-01 23:00", tz="UTC")


def test_new_rule_holds_from_its_day(billing):
    rules = {date(2024, 3, 3): "pro_rata", date(2024, 3, 2): "static"}
    billing.run({"a": DAY * 3, "roof": DAY * 3}, members(a=0.5, roof=0), rules)
    assert billing.column("received_kwh")["a"] == [0.5] * 48 + [1] * 24


def test_replaced_meter_is_billed_once(billing):
    swap = [{"series": ["old"], "to": date(2024, 3, 1)}, {"series": ["new"], "from": date(2024, 3, 2)}]
    billing.run({"old": DAY, "new": [2] * 48}, {"ash": swap}, "pro_rata")
    assert billing.column("demand_kwh")["ash"] == [1] * 24 + [2] * 24
    assert not any(billing.column("estimated")["ash"])


def test_missed_day_is_estimated_from_like_days_marked_and_corrected_when_it_comes(billing):
    thursday, friday, saturday, sunday = [2] * 24, [4] * 24, [9] * 24, [9] * 24
    before = thursday + friday + saturday + sunday
    billing.run({"a": before + [None] * 24 + [6] * 24}, members(a=1), start="2024-03-07")
    assert billing.column("demand_kwh")["a"][96:120] == [4] * 24  # the mean of Thursday, Friday and Tuesday
    assert billing.column("estimated")["a"] == [False] * 96 + [True] * 24 + [False] * 24
    assert billing.column("estimated_days", "out_statements")["a"] == [[date(2024, 3, 11)]]

    billing.run({"a": before + [5] * 24 + [6] * 24}, members(a=1), start="2024-03-07")
    assert billing.column("demand_kwh")["a"][96:120] == [5] * 24
    assert not any(billing.column("estimated")["a"])


def test_meter_that_stops_is_estimated_into_the_next_month(billing):
    shape = list(range(24))
    billing.run({"a": shape, "b": DAY * 5}, members(a=0.5, b=0.5), start="2024-02-28")
    assert billing.column("demand_kwh")["a"] == shape * 5
    assert billing.column("estimated")["a"] == [False] * 24 + [True] * 96


def test_meter_is_not_billed_before_its_first_reading_nor_if_it_has_none(billing):
    billing.run({"a": [1, 1, 1], "b": [1, 1, 1]}, members(a=0.5, b=0.2, typo=0.1))
    billing.db.execute("delete from core_readings where series = 'b' and starts_at < '2024-03-01 01:00Z'")
    assert billing.rebuild().column("demand_kwh") == {"a": [1, 1, 1], "b": [1]}
    assert billing.findings() == {("meter_without_readings", "typo", "warning")}


@pytest.mark.parametrize(
    ("change", "kwh", "basis"),
    [
        ("mask_reason = 'spike', clean_value = 2", 50, "measured"),
        ("mask_reason = 'impossible', clean_value = 2", 2, "estimated"),
        ("mask_reason = 'impossible', clean_value = null", 1, "estimated"),
        ("mask_reason = 'corrected', corrected_value = 3", 3, "corrected"),
        ("mask_reason = 'spread', estimated = true", 50, "estimated"),
    ],
)
def test_bills_use_the_measured_value_unless_it_is_impossible_or_corrected(billing, change, kwh, basis):
    billing.run({"a": [*DAY, 50]}, members(a=1), start="2024-03-04")
    billing.db.execute(f"update core_readings set {change} where value = 50")
    billed = billing.rebuild().frame("from stg_billed_readings order by starts_at").iloc[-1]
    assert (billed["drawn_kwh"], billed["basis"]) == (kwh, basis)


def test_indicators_follow_their_definitions_and_need_something_to_divide_by(billing):
    owners = members(b=0.25, idle=0) | {"a": {"series": ["a", "roof"], "key": 0.5}}
    billing.run({"a": [2, 3], "roof": [10, 1], "b": [5, 1], "idle": [0, 0]}, owners, "hybrid")
    # The pool is 8 and then 0. a covers 3 itself and is offered 4; b is offered 2 and receives 5.
    assert first(billing.column("self_consumption", "out_member_months")) == approx(
        {"a": 3 / 7, "b": 1, "idle": None}
    )
    assert first(billing.column("self_sufficiency", "out_member_months")) == approx(
        {"a": 3 / 5, "b": 5 / 6, "idle": None}
    )
    whole = billing.frame("from out_community_months").iloc[0]
    assert (whole["self_consumption"], whole["self_sufficiency"]) == approx((1 - 3 / 11, 1 - 3 / 11))


def test_month_in_which_the_clocks_go_back_has_one_more_hour(billing):
    billing.run({"a": DAY * 33}, members(a=1), start="2024-09-30")
    assert billing.column("intervals", "out_statements")["a"] == [24, 745, 23]


@st.composite
def communities(draw):
    size = draw(st.integers(2, 7))
    kwh = st.one_of(st.just(0.0), st.floats(0.001, 50))
    readings = {
        f"{kind}{i}": draw(st.lists(kwh, min_size=6, max_size=6))
        for i in range(size)
        for kind in ("home", "roof")
    }
    weights = draw(st.lists(st.integers(0, 9), min_size=size + 1, max_size=size + 1))
    keys = [weight / max(sum(weights), 1) for weight in weights[:size]]
    owners = {f"m{i}": {"series": [f"home{i}", f"roof{i}"], "key": key} for i, key in enumerate(keys)}
    return readings, owners, draw(st.sampled_from(["static", "pro_rata", "hybrid"]))


@settings(max_examples=20)
@given(communities(), st.sampled_from([0.2037, -0.0513]))
def test_energy_and_money_balance_and_no_one_gets_more_than_they_need(shared_billing, community, price):
    billing = shared_billing.run(*community, tariff={"import": 0.2869, "export": 0.1231, "community": price})
    rows = billing.frame("from out_sharing")
    assert (rows.filter(regex="^(?!computed).*_kwh") >= 0).all(axis=None)
    assert (rows.received_kwh <= (rows.demand_kwh - rows.generation_kwh).clip(lower=0)).all()
    coming = rows.generation_kwh + rows.received_kwh + rows.imported_kwh
    np.testing.assert_allclose(coming, rows.demand_kwh + rows.supplied_kwh + rows.exported_kwh, atol=1e-9)
    each = rows.groupby("starts_at").sum(numeric_only=True)
    np.testing.assert_allclose(each.received_kwh, each.supplied_kwh, atol=1e-9)
    if community[2] != "static":
        assert (np.minimum(each.imported_kwh, each.exported_kwh) < 1e-9).all()

    paid, earned = (
        first(billing.column(f"{side}_amount", "out_statements")) for side in ("received", "supplied")
    )
    assert sum(paid.values()) + sum(earned.values()) == 0
    for member, kwh in rows.groupby("member").sum(numeric_only=True).iterrows():
        assert float(paid[member]) == approx(kwh.received_kwh * price, abs=0.01)
        assert float(earned[member]) == approx(-kwh.supplied_kwh * price, abs=0.01)


@settings(max_examples=6)
@given(communities())
def test_order_of_members_changes_nothing(shared_billing, community):
    readings, owners, sharing = community
    queries = (
        "from out_sharing order by member, starts_at",
        "select * exclude (estimated_days) from out_statements",
    )
    before = [*map(shared_billing.run(readings, owners, sharing).frame, queries)]
    shared_billing.run(dict(reversed(readings.items())), dict(reversed(owners.items())), sharing)
    for query, expected in zip(queries, before, strict=True):
        pd.testing.assert_frame_equal(shared_billing.frame(query), expected, rtol=0, atol=1e-12)


def test_september_of_the_commons_matches_figures_worked_out_independently(billing, shared):
    site = Project.open(shared / "sites" / "commons").site
    power = pd.read_parquet(site.folder / "clean.parquet").tz_convert(site.timezone).loc["2021-09"]
    owners = {term.member: {"series": term.series, "key": term.key} for term in site.community.terms}
    readings = {name: power[name].to_numpy() for name in power}

    month = billing.run(readings, owners, start="2021-09-01", step="15min").frame("from out_community_months")
    assert month.loc[0, ["demand_kwh", "pool_kwh", "shared_kwh"]].tolist() == approx(
        [3861.647, 4106.067, 1387.914], abs=5e-4
    )
    received = first(billing.column("received_kwh", "out_member_months"))
    assert (received["home01"], received["home17"]) == approx((69.846, 7.3655), abs=5e-4)
    billing.run(readings, owners, "pro_rata", start="2021-09-01", step="15min")
    assert billing.frame("from out_community_months").loc[0, "shared_kwh"] == approx(1505.559, abs=5e-4)
