"""Plans between the issues, and the setpoints that they leave."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.plan.handing_over import hand_over
from energy_pipeline.plan.replanning import replan_live
from energy_pipeline.plan.waiting import waiting_issues
from energy_pipeline.warehouse.database import insert

NIGHT = {
    "import": [{"price": 0.1, "hours": "02:00-04:00"}, {"price": 0.4, "hours": "17:00-22:00"}, {"price": 0.3}]
}
STORE = {"kind": "battery", "capacity_kwh": 20, "power_kw": 5, "series": "store"}
VAN = {"kind": "vehicle", "power_kw": 10, "needs": {"energy_kwh": 20, "from": "18:00", "by": "07:00"}}
DRYER = {"kind": "appliance", "power_kw": 3, "runs": "2h", "between": "13:00-20:00"}
TANK = {"kind": "heat", "power_kw": 3, "loss_kw_per_k": 0.01, "capacity_kwh_per_k": 0.3}
TANK |= {"comfort": [45, 60], "ambient": 15}


@pytest.fixture
def make_farm(make_village):
    """Its plan for 2 May was issued at noon on the first."""

    def make(issue="2024-05-01 12:00", **devices):
        farm = make_village(NIGHT, weights={"cost": 1}, flexibility=0, scenarios=0, devices=devices)
        farm.forecast(issue, total_demand=4, total_generation=0)
        farm.run(issue, live=True)
        return farm

    return make


def newest_power(farm, device):
    """By local hour, where it is not zero."""
    rows = farm.rows("out_device_plans").query("device == @device")
    rows = rows[(rows.issued_at == rows.issued_at.max()) & (rows.power_kw.abs() > 0.01)]
    return dict(
        zip(rows.starts_at.dt.tz_convert("Europe/Berlin").dt.hour, rows.power_kw.round(2), strict=True)
    )


def read(farm, series, quantity, samples):
    times = pd.DatetimeIndex([farm.local(time) for time in samples])
    rows = {"series": series, "quantity": quantity, "value": list(samples.values()), "file_id": 1, "line": 1}
    with farm.project.warehouse.transaction() as db:
        insert(
            db,
            "raw_readings",
            pd.DataFrame(rows | dict.fromkeys(("starts_at", "ends_at", "known_at"), times)),
        )


def test_the_first_run_of_an_evening_covers_that_evening(make_farm):
    farm = make_farm(store=STORE)
    assert farm.setpoints("2024-05-01 19:10")["store"].mode == "auto"
    assert farm.replan("2024-05-01 19:10").reason == "No plan was running."
    setpoint = farm.setpoints("2024-05-01 19:20")["store"]
    assert (setpoint.mode, setpoint.power_kw < 0) == ("follow", True)
    assert (setpoint.ends_at, setpoint.expires_at) == tuple(
        map(farm.local, ("2024-05-01 20:00", "2024-05-01 20:05"))
    )
    assert farm.setpoints("2024-05-03 00:00")["store"].mode == "auto"


def test_a_plan_starts_from_the_latest_reading_and_not_from_its_steps_mean(make_farm):
    farm = make_farm(store=STORE)
    read(farm, "store", "charge", {"2024-05-01 19:05": 12, "2024-05-01 19:20": 60, "2024-05-01 19:40": 55})
    assert farm.replan("2024-05-01 19:40").start_kwh == pytest.approx(11)


def test_a_charge_that_departs_from_the_plan_gives_one_new_plan_and_all_are_kept(make_farm):
    farm = make_farm(store=STORE)
    read(farm, "store", "charge", {"2024-05-01 13:00": 100, "2024-05-01 14:00": 99, "2024-05-01 15:00": 30})
    plans = [farm.replan(f"2024-05-01 {time}") for time in ("13:00", "14:00", "15:00", "15:01")]
    assert [None if each is None else each.reason for each in plans] == [
        "No plan was running.",
        None,
        "store was not as planned.",
        None,
    ]
    assert farm.rows("out_device_plans").issued_at.nunique() == 3


def test_a_vehicle_is_planned_for_what_is_said_of_it(make_farm):
    farm = make_farm(van=VAN)
    farm.replan("2024-05-01 19:00", van="plugged")
    assert newest_power(farm, "van") == {2: 10, 3: 10}

    farm.replan("2024-05-01 20:00", van="15kWh@23:00")
    assert newest_power(farm, "van")[22] == 10
    assert sum(newest_power(farm, "van").values()) == pytest.approx(15, abs=0.02)

    summary = farm.replan("2024-05-01 20:30", van="unplugged")
    assert summary.shortfall.startswith("van is not plugged in, and will be 1")
    assert list(farm.rows("log_findings").kind) == ["plan_shortfall"]


def test_a_vehicles_plug_is_read_from_its_series(make_farm):
    farm = make_farm(van=VAN | {"state": "plug"})
    read(farm, "plug", "plugged", {"2024-05-01 08:00": 0, "2024-05-02 03:00": 1})
    assert "is not plugged in" in farm.replan("2024-05-01 19:00").shortfall
    assert farm.replan("2024-05-02 03:00").shortfall is None
    assert sum(kw for hour, kw in newest_power(farm, "van").items() if hour < 7) == pytest.approx(
        20, abs=0.05
    )


def test_an_appliance_that_someone_started_runs_on_and_is_then_done(make_farm):
    farm = make_farm(dryer=DRYER)
    farm.replan("2024-05-02 17:30", dryer="running")
    assert newest_power(farm, "dryer") == {17: 3, 18: 3, 19: 1.5}


def test_a_tank_that_is_cold_is_heated_at_once(make_farm):
    farm = make_farm(tank=TANK)
    summary = farm.replan("2024-05-01 18:00", tank="30")
    setpoint = farm.setpoints("2024-05-01 18:01")["tank"]
    assert (setpoint.mode, setpoint.power_kw, setpoint.target_degc) == ("heat", 3, 45)
    assert summary.shortfall.startswith("tank will be below 45 °C from 18:00")


def test_a_live_replan_needs_no_warehouse_and_the_next_run_stores_it_once(make_farm):
    now = pd.Timestamp.now("Europe/Berlin")
    noon = (now - pd.Timedelta(hours=12)).strftime("%Y-%m-%d 12:00")
    farm = make_farm(noon, store=STORE)
    project = farm.project
    hand_over(project)
    with project.warehouse.transaction():
        for percent in (55, 20):
            replan_live(project, pd.Timestamp.now("UTC"), {"store": f"{percent}%"})
    assert json.loads((project.home / "plan/plan.json").read_text())["start_kwh"] == pytest.approx(
        4, abs=0.01
    )

    assert [hand_over(project) for _ in range(2)] == [2, 0]
    assert list(farm.rows("out_plan_summaries").start_kwh) == pytest.approx([10, 11, 4], abs=0.01)
    assert not waiting_issues(project.home)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--state", "van=12kWh@21:00"], 0, "van: charge"),
        (["--state", "vna=plugged"], 1, 'No device is named "vna". Did you mean "van"?'),
        (["--state", "van=55%"], 1, 'van cannot be "55%": give plugged, unplugged'),
        (["--state", "shed=120%"], 1, "it holds from 0% to 100%, which is 20 kWh"),
        (["--state", "shed"], 1, "write the device and its state"),
        (["--at", "2024-05-05T12:00"], 1, "No planned forecast reaches to this time"),
    ],
)
def test_the_command_plans_or_names_what_is_wrong(make_farm, options, code, message):
    farm = make_farm(van=VAN, shed=STORE | {"series": None})
    arguments = ["replan", str(farm.project.site.folder), "--at", "2024-05-01T19:30", *options]
    result = CliRunner().invoke(main, arguments)
    assert (result.exit_code, message in result.output) == (code, True), result.output
    assert len(farm.rows("out_plan_summaries")) == 2 - code


def test_a_meters_late_file_gives_a_plan_for_what_the_vehicle_still_needs(make_village):
    series = {"home": {"kind": "demand"}, "wallbox": {"kind": "demand", "part_of": "home"}}
    farm = make_village(
        NIGHT, site={"series": series}, weights={"cost": 1}, devices={"van": VAN | {"series": "wallbox"}}
    )
    farm.forecast("2024-05-01 12:00", total_demand=4)
    farm.run("2024-05-01 12:00", live=True)
    farm.replan("2024-05-01 20:00")
    farm.measure("2024-05-01 18:00", "2024-05-01 19:00", home=14, wallbox=10)
    assert farm.replan("2024-05-01 20:30").reason == "van was not as planned."
    assert sum(kw for hour, kw in newest_power(farm, "van").items() if hour < 7) == pytest.approx(
        10, abs=0.05
    )
    assert farm.replan("2024-05-01 21:30") is None


def test_a_device_that_gets_its_meter_leaves_the_demand_of_the_running_forecast(make_village):
    series = {"home": {"kind": "demand"}} | {name: {"kind": "demand", "part_of": "home"} for name in "ab"}
    devices = {"van": VAN | {"series": "a"}}
    farm = make_village(NIGHT, site={"series": series}, devices=devices)
    farm.forecast("2024-05-01 12:00", total_demand=9, remaining_demand=8, a=1, b=2)
    farm.run("2024-05-01 12:00", live=True)
    farm = make_village(NIGHT, site={"series": series}, devices=devices | {"tank": TANK | {"series": "b"}})
    farm.replan("2024-05-01 13:00")
    assert farm.rows().groupby("issued_at").demand_kw.mean().tolist() == [8, 6]


def test_after_an_edit_a_live_replan_waits_for_what_the_new_settings_need(make_farm, make_village):
    noon = (pd.Timestamp.now("Europe/Berlin") - pd.Timedelta(hours=12)).strftime("%Y-%m-%d 12:00")
    hand_over(make_farm(noon, store=STORE).project)
    project = make_village(
        NIGHT | {"import_limit_kw": 9}, weights={"cost": 1}, devices={"store": STORE}
    ).project
    assert replan_live(project, pd.Timestamp.now("UTC")) is None
    replan_live(project, pd.Timestamp.now("UTC"), {"store": "5%"})
    hand_over(project)
    tables = replan_live(project, pd.Timestamp.now("UTC"))
    assert (tables["out_plan_summaries"].reason[0], tables["out_plans"].grid_kw.max() < 8) == (
        "site.yaml changed.",
        True,
    )


@pytest.mark.parametrize(("before", "late", "kwh"), [(0, 1, 20), (1, 0, 0)])
def test_a_plugs_late_file_gives_one_more_plan(make_farm, before, late, kwh):
    farm = make_farm(van=VAN | {"state": "plug"})
    read(farm, "plug", "plugged", {"2024-05-01 17:00": before})
    farm.replan("2024-05-01 20:00")
    read(farm, "plug", "plugged", {"2024-05-01 19:00": late})
    assert farm.replan("2024-05-01 20:30").reason == "van was not as planned."
    tonight = sum(kw for hour, kw in newest_power(farm, "van").items() if hour < 7)
    assert tonight == pytest.approx(kwh, abs=0.05)
    assert farm.replan("2024-05-01 21:30") is None
