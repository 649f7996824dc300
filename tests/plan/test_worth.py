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
    changed = table("--device", "battery=none", "--device", "battery.power_kw=1")
    assert list(changed.index[1:]) == ["battery.power_kw=1", "no battery"]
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


def test_what_if_names_its_days_and_aims_and_shows_cost_alone(make_village):
    village = make_village({"import": LINES}, flexibility=0, scenarios=0, battery=BATTERY)
    village.forecast("2024-05-01 12:00", total_demand=10, total_generation=0)
    village.measure("2024-05-02", "2024-05-03", home=10, roof=0)
    site = str(village.project.site.folder)

    result = CliRunner().invoke(main, ["what-if", site, "--from", "2024", "--to", "2024", "--price", "400"])

    [row] = pd.read_csv(village.project.home / "what-if.csv").itertuples()
    assert ("2 May 2024" in result.output, "Dec 2024" in result.output) == (True, False)
    assert row.aims == "cost 33%, renewables 33%, stability 33%"
    assert row.saving < row.saving_cost_alone == pytest.approx(6 * (0.4 - 0.1 - 0.2), abs=1e-3)
    assert pd.isna([row.yearly_saving, row.payback_years]).all()


def test_what_if_gives_a_year_and_a_payback_from_all_seasons_for_any_device_or_plant(make_village):
    series = {"home": {"kind": "demand"}, "roof": {"kind": "solar", "capacity_kw": 2}}
    village = make_village(
        {"import": LINES},
        site={"series": series},
        weights={"cost": 1},
        flexibility=0,
        scenarios=0,
        battery=BATTERY,
    )
    issues = (f"2024-{month}-{day} 12:00" for month in (1, 4, 7, 11) for day in range(1, 22))
    village.forecast(*issues, total_demand=10, total_generation=0)
    village.measure("2024-01-01", "2024-12-01", home=10, roof=lambda t: 2 * (t.hour == 12))

    def rows(*options):
        result = what_if(village, "--from", "2024", "--to", "2024", *options)
        assert result.exit_code == 0, result.output
        return pd.read_csv(village.project.home / "what-if.csv")

    batteries = rows("--device", "battery.power_kw=1", "--price", "100")
    assert list(batteries.payback_years) == pytest.approx(
        [2000 / (365.25 * kwh * 0.1) for kwh in (6, 2)], rel=1e-3
    )
    assert rows("--plant", "roof=5", "--price", "roof=900").payback_years[1] == pytest.approx(
        900 / 365.25 / 0.25, rel=1e-3
    )


def test_a_meter_that_stops_does_not_end_the_replay(make_village):
    village = make_village(battery=BATTERY)
    village.measure("2024-05-01", "2024-05-04", home=10)
    village.measure("2024-05-01", "2024-05-02 12:00", roof=3)
    village.forecast("2024-05-01 12:00", "2024-05-02 12:00", total_demand=10, total_generation=2, roof=2)
    village.backfill("2024-05")
    rows = village.rows("out_plan_hindsight")
    assert (list(rows.generation_kw), rows.estimated.sum()) == ([3] * 12 + [2] * 36, 36)


def test_the_replay_of_a_farm_meets_its_needs_more_cheaply_than_the_devices_do_alone(make_village):
    van = {"kind": "vehicle", "power_kw": 10, "needs": {"energy_kwh": 20, "from": "17:00", "by": "07:00"}}
    village = make_village({"import": LINES}, weights={"cost": 1}, flexibility=0, devices={"van": van})
    village.forecast("2024-05-01 12:00", "2024-05-02 12:00", total_demand=1, total_generation=0)
    village.measure("2024-05-02", "2024-05-04", home=1, roof=0)
    village.backfill("2024-05")
    flows = village.rows("out_plan_replay").query("devices_kw > 0.1")
    hours = flows.starts_at.dt.tz_convert("Europe/Berlin").dt.hour.groupby(flows.scenario).agg(list)
    assert (hours.no_plan, hours.plan) == ([0, 1, 17, 18, 17, 18], [2, 3, 2, 3])
    assert village.rows("out_plan_replay").unmet_kwh.sum() == 0
