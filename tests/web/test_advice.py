from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.community.marginal_costs import Interval
from energy_pipeline.web.portal.best_times import best_time, worst_time
from energy_pipeline.web.portal.documents import Day

HOURS = pd.date_range("2024-01-10", periods=24, freq="h", tz="UTC")


def sentences(browser):
    return {day["label"]: day["sentence"] for day in browser.get("/api/v1/advice").json()["days"]}


def hours(window):
    return window and (window.starts_at.hour, window.ends_at.hour)


def day_with(preference=0):
    return Day(
        day=HOURS[0].date(), starts_at=list(HOURS), preference=np.zeros(24) + preference, generation=None
    )


def test_advice_follows_the_time_of_asking(portal):
    ada = portal.logged_in("Ada")
    assert sentences(ada) == {
        "Today": "Now is a good time to use electricity, until 14:00.",
        "Tomorrow": "The best time to use electricity is from 10:00 to 14:00.",
    }
    assert ada.get("/api/v1/advice").json()["good_time_now"]
    portal.now += timedelta(hours=1)
    assert sentences(ada)["Today"] == "The best time to use electricity, from 10:00 to 14:00, has passed."
    assert not ada.get("/api/v1/advice").json()["good_time_now"]
    portal.now += timedelta(hours=12)
    assert list(sentences(ada)) == ["Today"]
    assert "The next forecast is due on Sun 31 Mar 2024, 12:00" in ada.get("/").text


def test_a_forecast_that_has_run_out_is_never_called_today(portal):
    ada = portal.logged_in("Ada")
    portal.now += timedelta(days=9)
    past = "The best time to use electricity was from 10:00 to 14:00."
    assert sentences(ada) == {"Sat 30 Mar 2024": past, "Sun 31 Mar 2024": past}
    assert "9 days ago" in ada.get("/").text


def test_each_member_is_sent_to_their_own_cheapest_hours(make_portal, members):
    """The night costs 0.25 and the day 0.30. Ada gets the roof's at 0.20, and Beatrix has no share in it."""
    for member, key in zip(members.values(), (0.5, 0, 0.25, 0.25), strict=True):
        member["key"] = key
    tariff = {"currency": "EUR", "export": 0.08, "community": 0.20}
    tariff["import"] = [{"price": 0.25, "hours": "03:00-06:00"}, {"price": 0.30}]
    portal = make_portal(members, tariff=tariff, community={"sharing": "static", "members": members})
    ada, beatrix = portal.logged_in("Ada"), portal.logged_in("Beatrix")
    assert "is from 10:00 to 14:00" in sentences(ada)["Tomorrow"]
    assert "is from 03:00 to 06:00" in sentences(beatrix)["Tomorrow"]
    saving = (3 * 0.25 + 20 * 0.30) / 23 - 0.25  # tomorrow has 23 hours
    assert f"about 0.25 EUR, which is {saving:.2f} EUR less" in " ".join(beatrix.get("/").text.split())


def test_the_plan_breaks_ties_and_never_sends_a_member_to_a_dearer_hour():
    costs = [0.16] * 4 + [0.3] * 6 + [0.16] * 2 + [0.3] * 4 + [0.38] * 4 + [0.3] * 4
    wishes = {hour: day_with(np.arange(24) == hour) for hour in (1, 11, 17)}
    assert [hours(best_time(day, costs, None).window) for day in wishes.values()] == [
        (0, 4),
        (10, 12),
        (0, 4),
    ]
    assert hours(worst_time(wishes[17], costs, None)) == (16, 20)
    assert hours(best_time(wishes[1], costs, HOURS[5]).window) == (10, 12)
    assert best_time(wishes[1], costs, HOURS[13]) is None
    assert best_time(wishes[1], [0.3] * 24, None) is None


def bill_of(member, case, net_kw):
    """One member's cost of an hour, by the manual's words."""
    need, surplus = [max(kw, 0) for kw in net_kw], [max(-kw, 0) for kw in net_kw]
    pool = sum(surplus)
    got = [
        0 if case.rule == "pro_rata" else min(kw, key * pool) for kw, key in zip(need, case.keys, strict=True)
    ]
    unmet, left = sum(need) - sum(got), pool - sum(got)
    if case.rule != "static" and unmet > 0:
        got = [own + (kw - own) * min(left / unmet, 1) for own, kw in zip(got, need, strict=True)]
    given = surplus[member] * sum(got) / pool if pool else 0
    paid = got[member] * case.buy[member] + (need[member] - got[member]) * case.import_price
    return paid - given * case.sell[member] - (surplus[member] - given) * case.export_price


@pytest.mark.parametrize("rule", ["static", "pro_rata", "hybrid"])
def test_the_cost_of_one_more_kwh_is_the_difference_of_two_bills(rule):
    random = np.random.default_rng(0)
    for _ in range(100):
        net_kw, keys = random.normal(0.5, 3, 5), random.dirichlet(np.ones(5)) * (random.random(5) > 0.2)
        case = Interval(rule, net_kw, keys, *random.uniform(0.1, 0.2, (2, 5)), 0.3, 0.05)
        expected = [bill_of(i, case, net_kw + np.eye(5)[i]) - bill_of(i, case, net_kw) for i in range(5)]
        assert case.cost_of_more() == pytest.approx(expected)


def test_the_time_to_use_less_is_still_ahead():
    costs, day = [0.3] * 7 + [0.2] * 10 + [0.3] * 7, day_with(np.zeros(24))
    assert hours(worst_time(day, costs, HOURS[3] + timedelta(minutes=10))) == (3, 7)
    assert worst_time(day, costs, HOURS[7]).starts_at == HOURS[17]
