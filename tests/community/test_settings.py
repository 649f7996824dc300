from datetime import date

import pytest

from energy_pipeline.errors import InputError


def test_keys_over_one_are_refused_with_the_names_and_the_day(community_project):
    members = {
        "ash": {"series": ["a"], "key": 0.6},
        "birch": {"series": ["b"], "key": {date(2024, 1, 1): 0.4, date(2024, 7, 1): 0.5}},
        "cedar": {"series": ["c"], "key": 0.1, "to": date(2023, 12, 31)},
    }
    with pytest.raises(InputError, match=r"110% on 2024-07-01: ash 0.6, birch 0.5\. Lower"):
        community_project(members)


def test_keys_that_add_up_to_one_only_as_decimals_are_accepted(community_project):
    keys = [0.1, 0.2, 0.3, 0.33, 0.07]
    site = community_project({f"m{i}": {"series": f"s{i}", "key": k} for i, k in enumerate(keys)}).site
    assert [term.key for term in site.community.terms] == keys


def test_meter_in_two_members_is_refused_with_the_names(community_project):
    with pytest.raises(InputError, match='meter "roof" belongs to both "ash" and "birch"'):
        community_project({"ash": {"series": ["a", "roof"]}, "birch": {"series": ["roof"]}}, "pro_rata")


def test_meter_may_change_hands_but_not_be_in_both_for_a_day(community_project):
    def handed_over(day):
        seller = {"series": ["a"], "to": date(2024, 3, 14)}
        return community_project({"ash": seller, "birch": {"series": ["a"], "from": day}}, "pro_rata")

    assert len(handed_over(date(2024, 3, 15)).site.community.terms) == 2
    with pytest.raises(InputError, match="on 2024-03-14"):
        handed_over(date(2024, 3, 14))


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({"series": ["a"], "key": 4}, r"line \d+: community.members.ash.key: 4 is not a share.* 0\.04"),
        ({"series": ["a"]}, "static sharing needs keys"),
        ({"series": ["a"], "keys": 1}, 'Did you mean "key"'),
        ({"series": ["a", "a"], "key": 1}, '"a" is listed twice'),
        ({"series": ["a*"], "key": 1}, "is a pattern"),
        ({"series": ["a"], "key": {2024: 1}}, '"2024" is not a day'),
        ({"series": ["total_demand"], "key": 1}, "not a meter"),
        ({"series": ["a"], "key": 1, "from": date(2024, 2, 1), "to": date(2024, 1, 1)}, "is before from"),
        ([{"series": ["a"], "key": 1}, {"series": ["b"]}], '"ash" has two memberships'),
    ],
)
def test_faulty_member_is_refused_with_the_cause(community_project, member, message):
    with pytest.raises(InputError, match=message):
        community_project({"ash": member})


def test_meter_that_is_not_a_series_is_refused_with_the_nearest(community_project):
    with pytest.raises(InputError, match=r'"hom" is not under series\. Did you mean "home"'):
        community_project({"ash": {"series": ["hom"], "key": 1}}, series={"home": {"kind": "demand"}})


def test_market_needs_a_tariff_and_limits_need_members(community_project):
    members = {"ash": {"series": ["a"], "key": 1}}
    with pytest.raises(InputError, match="needs members and prices"):
        community_project(members, market={"forecast": "next"}, tariff=None)
    with pytest.raises(InputError, match=r'no member is named "ahs"\. Did you mean "ash"'):
        community_project(members, market={"forecast": "next", "limits": {"ahs": {"bid": 0.2}}})
