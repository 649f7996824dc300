"""What speaks against closing a month, and what happens to a closed one when readings or settings change."""

from datetime import date
from decimal import Decimal as D

import pytest

from energy_pipeline.community.documents import statement_html
from energy_pipeline.community.statements import statements
from energy_pipeline.errors import InputError
from energy_pipeline.site.clock import Month
from energy_pipeline.web.portal.documents import MemberStatement

START, DAYS = "2024-01-28", 4 + 29 + 2  # four days of January, February, and two days of March
HOURS = 24 * DAYS
MEMBERS = {
    "barn": {"series": ["a"], "key": 0.5},
    "mill": {"series": ["b"], "key": 0.5},
    "roof": {"series": ["roof"]},
}
TARIFF = {"import": 0.30, "export": 0.08, "community": 0.20}
# Each hour, barn and mill get 1 kWh from the roof and 1 from the grid: 0.50 each, and 48.00 in January.
READINGS = {"a": [2] * HOURS, "b": [2] * HOURS, "roof": [2] * HOURS}


def run(billing, members=None, sharing="static", start=START, site=None, **readings):
    members = {name: held for name, held in (MEMBERS | (members or {})).items() if held}
    readings = {name: values for name, values in (READINGS | readings).items() if values}
    return billing.run(readings, members, sharing, start, **(site or {}))


def with_day(day, value, values=READINGS["a"]):
    """The readings with another value on one day, counted from START."""
    return values[: 24 * day] + [value] * 24 + values[24 * (day + 1) :]


def amounts(billing, month="2024-02"):
    return {member: amount for member, (amount, _) in billing.corrections(month).items()}


def kinds(billing, month="2024-02"):
    return {member: [c.cause for c in causes] for member, (_, causes) in billing.corrections(month).items()}


@pytest.fixture
def january(billing):
    return run(billing).close("2024-01")


@pytest.mark.parametrize(
    ("readings", "said"),
    [
        ({"a": [2] * 24}, "barn: 75% of 2024-01 is estimated, on 29 to 31 January.* 19.20 EUR"),
        ({"a": None}, 'barn: the meter "a" has no readings in 2024-01'),
    ],
)
def test_month_that_mostly_lacks_a_members_readings_closes_only_by_force(billing, readings, said):
    with pytest.raises(InputError, match=said):
        run(billing, **readings).close("2024-01")
    assert billing.frame("from closed_statements").empty
    assert len(billing.close("2024-01", force=True).frame("from closed_statements")) >= 2


def test_meter_whose_readings_begin_late_is_refused_unless_its_membership_does_too(billing):
    def review(members):
        run(billing, members).db.execute(
            "delete from core_readings where series = 'a' and starts_at < '2024-01-31'"
        )
        return billing.rebuild().review("2024-01")

    [refusal] = review({}).refusals
    assert "no readings before 2024-01-31 01:00" in refusal and "4.60 EUR" in refusal
    dated = review({"barn": MEMBERS["barn"] | {"from": date(2024, 1, 31)}})
    assert (dated.refusals, len(dated.notes)) == ([], 1)


def test_month_after_an_open_one_that_follows_a_closed_one_is_refused(billing):
    longer = {name: [2] * 24 * 65 for name in READINGS}
    assert run(billing, **longer).review("2024-03").refusals == []  # billing may begin with any month
    [refusal] = billing.close("2024-01").review("2024-03").refusals
    assert "--month 2024-02" in refusal and "barn 139.20 EUR" in refusal


EDITS = {
    "meters": (
        {"members": {"barn": {"series": ["new"], "key": 0.5}}},
        "refund 48.00 EUR to barn",
    ),
    "membership": ({"members": {"barn": None, "shed": MEMBERS["barn"]}}, "rebill 48.00 EUR to shed"),
    "dates": (
        {"members": {"barn": MEMBERS["barn"] | {"from": date(2024, 1, 30)}}},
        "refund 24.00 EUR to barn",
    ),
    "key": ({"members": {"barn": {"series": ["a"], "key": 0.25}}}, "rebill 4.80 EUR to barn"),
    "import price": ({"site": {"tariff": TARIFF | {"import": 0.4}}}, "rebill 9.60 EUR to barn"),
    # Barn's 2 kWh join the pool of which mill takes 2: it earns 0.28 an hour, and no longer pays 0.50.
    "kind": (
        {
            "site": {
                "series": {"a": {"kind": "generation"}, "roof": {"kind": "solar"}, "*": {"kind": "demand"}}
            }
        },
        "refund 74.88 EUR to barn",
    ),
}


def test_edit_that_reaches_a_closed_month_is_an_error_with_its_amount_until_it_is_undone(january):
    for setting, (edit, said) in EDITS.items():
        [refusal] = run(january, **edit).review("2024-02").refusals[:1]
        assert said in refusal, setting
        assert [severity for kind, _, severity in january.findings() if kind == "closed_month_edited"] == [
            "error"
        ]
        assert [cause.setting for cause in january.corrections("2024-02")["barn"][1]] == [setting]
    assert run(january).findings() == set()
    assert january.review("2024-02").refusals == []


def test_replaced_meter_is_told_the_day_of_its_change_and_dating_it_closes_the_finding(january):
    def swap(barn):
        run(january, {"barn": barn}, a=[2] * 24 * 14, new=[2] * HOURS)
        january.db.execute(
            "delete from core_readings where series = 'new' and starts_at < '2024-02-10 23:00Z'"
        )
        return january.rebuild().review("2024-02")

    [refusal] = swap({"series": ["new"], "key": 0.5}).refusals
    assert "to: 2024-02-10" in refusal and "from: 2024-02-11" in refusal
    old, new = {"series": ["a"], "to": date(2024, 2, 10)}, {"series": ["new"], "from": date(2024, 2, 11)}
    dated = swap([old | {"key": 0.5}, new | {"key": 0.5}])
    assert (dated.refusals, dated.statements[0].amount_due, january.findings()) == ([], 348, set())


def test_dated_edits_and_those_that_change_no_amount_do_not_stop_a_true_correction(january):
    members = {
        "barn": {"series": ["a"], "key": {date(2024, 1, 1): 0.5, date(2024, 2, 1): 0.25}},
        "mill": {"series": ["renamed"], "key": 0.5},
    }
    tariff = {"import": [{"price": 0.4, "from": date(2024, 2, 1)}, {"price": 0.3}]}
    site = {"tariff": TARIFF | tariff, "timezone": "Europe/Paris"}
    run(january, members, "hybrid", site=site, a=with_day(1, 3), b=None, renamed=READINGS["b"])
    assert (amounts(january), kinds(january)) == ({"barn": "7.20"}, {"barn": ["reading"]})
    assert january.findings() == set()


def test_forced_correction_keeps_all_its_causes_and_the_next_one_has_only_its_own(january):
    dearer, longer = {"tariff": TARIFF | {"import": 0.4}}, {name: [2] * 24 * 65 for name in READINGS}
    run(january, site=dearer, **longer | {"a": with_day(1, 3, longer["a"])})
    with pytest.raises(InputError, match=r"rebill 9\.60 EUR to barn.*from: 2024-02-01"):
        january.close("2024-02")
    assert january.close("2024-02", force=True).findings() == set()
    assert amounts(january) == {"barn": "19.20", "mill": "9.60"}
    assert [cause.text for cause in january.corrections("2024-02")["barn"][1]] == [
        "The import price was changed from 0.3 to 0.4 for 28 to 31 January.",
        'New readings of meter "a" for 29 January give 72.000 kWh in place of 48.000 kWh.',
    ]

    run(january, site=dearer, **longer | {"a": with_day(1, 5, longer["a"])}).close("2024-03")
    [(amount, [cause])] = january.corrections("2024-03").values()
    assert (amount, cause.days, cause.old_kwh, cause.new_kwh) == ("19.20", (date(2024, 1, 29),), 72, 120)
    [barn, *_] = statements(january.db, Month(2024, 1))
    assert [len(correction.causes) for correction in barn.later_corrections] == [2, 1]


def test_member_learns_that_the_share_moved_but_not_whose_meter_or_kwh_did_it(january):
    run(january, {"roof": {"series": ["roof"]}}, roof=with_day(2, 1.37), a=with_day(0, 3))
    assert kinds(january) == {
        "barn": ["reading", "other_reading"],
        "mill": ["other_reading"],
        "roof": ["reading"],
    }
    stored = [MemberStatement(statement=s).model_dump_json() for s in statements(january.db, Month(2024, 2))]
    _, mill, roof = (statement_html(MemberStatement.model_validate_json(text).statement) for text in stored)
    assert "32.880 kWh in place of 48.000 kWh" in roof
    assert "Another member" in mill and "32.88" not in stored[1] and "roof" not in stored[1]


@pytest.mark.parametrize(
    "loss",
    [
        "update core_readings set value = null, clean_value = null where {day}",
        "update core_readings set mask_reason = 'impossible', clean_value = 1 where {day}",
        "update core_readings set value = 4, estimated = true where {day}",
        "delete from core_readings where series = 'a' and starts_at < '2024-01-29 23:00Z'",
    ],
)
def test_billed_reading_stays_when_it_goes_while_a_true_correction_goes_through(billing, loss):
    billed = with_day(1, 9, [None] * 24 + READINGS["a"][24:])
    run(billing, a=billed).close("2024-01")
    day = "series = 'a' and starts_at >= '2024-01-28 23:00Z' and starts_at < '2024-01-29 23:00Z'"
    billing.db.execute(loss.format(day=day))
    assert amounts(billing.rebuild()) == {}
    assert billing.findings() == {("billed_readings_kept", "a", "notice")}
    billing.db.execute(
        "update core_readings set value = 12 where series = 'a' and starts_at = '2024-01-31 12:00Z'"
    )
    assert amounts(billing.rebuild()) == {"barn": "3.00"}
    assert amounts(billing.close("2024-02").rebuild(), "2024-03") == {}


def test_billed_readings_stay_when_they_are_gone_and_the_step_has_changed(january):
    quarters = {name: [2] * 96 * 31 for name in READINGS}
    run(january, start="2024-02-01", site={"step": "15min"}, **quarters)
    assert january.column("total_amount", "out_statements")["barn"][0] == D("48.00")
    assert amounts(january) == {}


def test_changed_zone_bills_each_hour_once_and_loses_no_readings(billing):
    rising = [hour / 100 for hour in range(HOURS)]
    alone = {"mill": None, "roof": None}
    run(billing, alone, a=rising, b=None, roof=None).close("2024-01")
    london = {"timezone": "Europe/London"}
    run(billing, alone, start="2024-01-27 23:00", site=london, a=rising, b=None, roof=None)
    [refusal] = billing.review("2024-02").refusals
    assert "from Europe/Berlin to Europe/London" in refusal and "rebill 0.29 EUR to barn" in refusal
    assert billing.close("2024-02", force=True).rebuild().findings() == set()
    billed = billing.frame("select sum(imported_kwh) from closed_statements").iloc[0, 0]
    assert billed == pytest.approx(sum(rising[: 24 * 33 + 1]))


def test_changed_zone_that_moves_local_stamps_corrects_nothing(january):
    run(january, site={"timezone": "Europe/London"})
    assert (amounts(january), january.findings()) == ({}, set())


def test_billed_hour_that_a_new_zone_moves_into_an_open_month_is_named(billing):
    run(billing).close("2024-02")
    run(billing, start="2024-01-27 23:00", site={"timezone": "Europe/London"})
    [refusal] = billing.review("2024-03").refusals
    assert "1 h of billed time into 2024-01" in refusal


def test_meters_in_no_membership_and_keys_of_zero_are_findings_until_mended(billing):
    day = {name: [1] * 96 for name in ("a", "b", "roof", "pump")}
    zero = {name: {"series": held["series"], "key": 0} for name, held in MEMBERS.items()}
    assert run(billing, zero, **day).findings() == {
        ("meter_without_member", "pump", "warning"),
        ("no_keys", "community", "warning"),
    }
    members = MEMBERS | {"mill": MEMBERS["mill"] | {"to": date(2024, 1, 28)}}
    members |= {"next year": {"series": ["later"], "from": date(2025, 1, 1)}}
    run(billing, site={"community": {"members": members, "not_billed": "pu*"}}, **day)
    assert billing.findings() == {("meter_without_member", "b", "notice")}
