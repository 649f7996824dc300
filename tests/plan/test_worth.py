"""Two expensive hours and two cheap ones, on a day whose evening demand falls short of its forecast."""

import pandas as pd
import pytest
import yaml
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.web.sections import draw

LINES = [{"price": 0.4, "hours": "17:00-19:00"}, {"price": 0.1, "hours": "02:00-04:00"}, {"price": 0.25}]
BATTERY = {"capacity_kwh": 20, "power_kw": 3, "round_trip": 1, "wear_per_kwh": 0.2}
NO_PLAN = 2 * 2 * 0.4 + 2 * 10 * 0.1 + 19 * 10 * 0.25  # at noon the roof covers the demand


def roof(starts):
    return 20 * (starts.hour == 12)


@pytest.fixture
def replayed(make_village):
    def make(**terms):
        tariff = {"import": LINES} | terms
        village = make_village(tariff, weights={"cost": 1}, flexibility=0.1, scenarios=0, battery=BATTERY)
        village.forecast("2024-05-01 12:00", "2024-05-02 12:00", total_demand=10, total_generation=0)
        village.measure(
            "2024-05-02", "2024-05-03 06:00", home=lambda t: 10 - 8 * t.hour.isin([17, 18]), roof=roof
        )
        village.backfill("2024-05")
        village.build_models()
        return village

    return make


def what_if(village, *options):
    site = str(village.project.site.folder)
    return CliRunner().invoke(main, ["what-if", site, "--from", "2024-05", "--to", "2024-05", *options])


def test_worth_keeps_the_battery_apart_from_shifting_and_foresight(replayed):
    worth = replayed().rows("out_plan_worth").set_index("scenario")

    # The rule stores 3 kWh of the roof's, and spends them in the next hour. The plan buys 6 at night and
    # stores those 3 too. It follows the load in the dear hours, and keeps the rest for the next day.
    assert (NO_PLAN - worth.cost).drop(["foresight", "plan"]).to_dict() == pytest.approx(
        {
            "no_plan": 0,
            "rule": 3 * (0.25 - 0.2),
            "battery": 4 * (0.4 - 0.2) - 6 * 0.1,
            "foresight_battery": 4 * (0.4 - 0.2) - 0.1,  # it buys one, and takes 3 from the roof
        },
        abs=1e-4,
    )
    assert worth.cost.idxmin() == "foresight"
    assert list(worth.peak_kw[["no_plan", "battery", "plan"]]) == pytest.approx([10, 13, 14], abs=0.01)
    assert list(worth.self_consumption[["plan", "foresight"]]) == pytest.approx([13 / 20, 14 / 20], abs=1e-3)


def test_a_month_bears_its_share_of_the_peak_charge_and_curtails_above_the_export_limit(replayed):
    month = replayed(peak_charge=31, export_limit_kw=4).rows("out_plan_worth_monthly").set_index("scenario")
    assert month.cost["no_plan"] == pytest.approx(NO_PLAN + 31 * 10 / 31)
    assert month.curtailed_kwh["no_plan"] == pytest.approx(20 - 10 - 4)


def test_plans_that_overlap_are_not_counted_twice(make_village):
    village = make_village(site={"forecasts": {"day_ahead": {"issue": "0 */12 * * *", "horizon": "24h"}}})
    village.measure("2024-05-01", "2024-05-04")
    village.forecast("2024-05-01 00:00", "2024-05-01 12:00", "2024-05-02 00:00")
    village.backfill("2024-05")
    starts = village.rows("out_plan_hindsight").starts_at
    assert len(starts) == starts.nunique() == 48


def test_the_report_gives_the_advice_the_assumption_and_the_worth(replayed):
    project = replayed().project
    with project.warehouse.reading() as db:
        plan, worth = (draw(name, db, project.site) for name in ("plan", "plan_worth"))
    assert "Use 2 kWh less from 17:00 to 19:00" in plan
    assert "an assumption about what people can move" in plan
    assert "Over 24" in worth
    assert "51.1\N{NO-BREAK SPACE}EUR" in worth


def test_what_if_compares_batteries_and_tariffs_and_leaves_the_warehouse_alone(replayed, tmp_path):
    village, flat = replayed(), tmp_path / "flat.yaml"
    flat.write_text(yaml.safe_dump({"tariff": {"import": 0.2}}))
    before = village.project.warehouse.path.read_bytes()

    def table(*options):
        assert what_if(village, *options).exit_code == 0
        return pd.read_csv(village.project.home / "what-if.csv", index_col="variant")

    sizes = table("--battery", "0", "--battery", "10:1")
    assert list(sizes.index) == ["as in site.yaml", "no battery", "10 kWh / 1 kW"]
    assert list(sizes.by_battery) == pytest.approx([0.2, 0, 2 * (0.4 - 0.1 - 0.2)], abs=1e-3)
    assert list(sizes.by_shifting[1:]) == pytest.approx([2 * (0.4 - 0.1)] * 2, abs=1e-3)
    assert "10 kWh / 1 kW" in (village.project.home / "what-if.html").read_text()
    assert table("--tariff", str(flat)).cost.iloc[1] == pytest.approx((21 * 10 + 2 * 2) * 0.2, abs=1e-3)
    assert village.project.warehouse.path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--battery", "big"], "write kWh, or kWh:kW"),
        (["--battery", "-5"], "capacity_kwh: Input should be greater than 0"),
        (["--weights", "cots=1"], 'cots: unknown key. Did you mean "cost"?'),
        (["--flexibility", "controllable"], "split_controllable: true"),
        ([], "backfill SITE --from 2024-05 --to 2024-05"),
    ],
)
def test_what_if_names_what_it_cannot_compare(make_village, options, message):
    result = what_if(make_village(), *options)
    assert (result.exit_code, message in result.output) == (1, True), result.output


@pytest.mark.parametrize(
    ("cron", "horizon", "issues", "hours"),
    [
        ("0 0 * * *", "48h", pd.date_range("2024-04-30", "2024-05-03"), 5 * 24),  # over a month's end
        ("0 * * * *", "24h", pd.date_range("2024-05-01", "2024-05-02", freq="h"), 2 * 24),
        ("0 0 * * *", "24h", pd.date_range("2024-03-31", "2024-04-01"), 23 + 24),  # the clocks go forward
        ("0 12 * * *", "24h", pd.date_range("2023-03-25 12:00", periods=2), 23 + 24),
    ],
)
def test_no_hour_counts_twice_in_what_the_plans_were_worth(make_village, cron, horizon, issues, hours):
    village = make_village(site={"forecasts": {"day_ahead": {"issue": cron, "horizon": horizon}}})
    village.measure(issues[0], issues[-1] + pd.Timedelta("3D"))
    village.forecast(*issues)
    village.backfill(*issues.strftime("%Y-%m").unique())
    village.build_models()
    assert village.rows("out_plan_worth_monthly").query("scenario == 'plan'").replayed_hours.sum() == hours


def test_no_plan_is_replayed_while_a_plant_has_no_meter(make_village):
    time, value = {"column": "time", "marks": "start"}, {"column": "mw", "unit": "MW", "place": "region"}
    region = {"files": "region.csv", "time": time, "values": [value], "capacity_kw": 1e6}
    series = {"home": {"kind": "demand"}, "roof": {"kind": "solar", "capacity_kw": 20}}
    village = make_village(site={"series": series, "regional": [region | {"stands_in_for": ["roof"]}]})
    village.forecast("2024-05-01 12:00")
    for meter, hours in (("home", 0), ("roof", 24)):
        village.measure("2024-05-01", "2024-05-04", **{meter: 5})
        village.backfill("2024-05")
        assert len(village.rows("out_plan_hindsight")) == hours
