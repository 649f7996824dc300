"""A farm's meter has a wallbox, a battery and a roof behind it."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.errors import InputError
from tests.ingest.drafting import run

SERIES = {
    "farm": {"kind": "net"},
    "wallbox": {"kind": "demand", "part_of": "farm"},
    "store": {"kind": "net", "part_of": "farm"},
    "roof": {"kind": "generation", "part_of": "farm"},
    "dairy": {"kind": "demand", "part_of": "farm"},
}
VAN = {"kind": "vehicle", "power_kw": 11, "series": "wallbox"}
DEVICES = {
    "van": VAN | {"needs": {"energy_kwh": 22, "from": "18:00", "by": "07:00"}},
    "store": {"kind": "battery", "capacity_kwh": 10, "power_kw": 3, "series": "store"},
}


def write_farm(make_project, folder, **keys):
    """What is left of its demand is about 4 kW, of which the dairy takes 1."""
    times = pd.date_range("2024-04-24", "2024-05-03", freq="h", inclusive="left", name="time")
    noise = np.random.default_rng(0).normal(0, 0.02, (3, len(times)))
    rows = pd.DataFrame({"dairy": 1 + noise[0], "roof": 2 + noise[1]}, times)
    rows["wallbox"] = 11.0 * times.hour.isin([17, 18])
    rows["store"] = 3.0 * (times.hour == 10) - 3.0 * (times.hour == 20)
    rows["farm"] = 3 + noise[2] + rows.dairy + rows.wallbox + rows.store - rows.roof
    rows.to_csv(folder / "meter.csv")
    time, values = (
        {"column": "time", "zone": "UTC", "marks": "start"},
        [{"column": name, "series": name, "unit": "kW"} for name in SERIES],
    )
    plan = {"forecast": "day_ahead", "weights": {"cost": 1}, "flexibility": 0, "devices": DEVICES}
    readings = [{"files": "meter.csv", "time": time, "values": values}]
    return make_project(
        **{"readings": readings, "series": SERIES, "tariff": {"import": 0.3}, "plan": plan} | keys
    )


def test_the_plan_is_for_the_demand_that_is_left_and_nothing_counts_twice(make_project, tmp_path):
    project = write_farm(make_project, tmp_path)
    result = run("backfill", tmp_path, "--from", "2024-05", "--to", "2024-05")
    assert result.exit_code == 0, result.output

    def means(query):
        return project.warehouse.frame(query).iloc[0].tolist()

    total = "select avg(value) from core_readings where series = 'total_demand'"
    assert means(total) == pytest.approx([4 + 22 / 24], abs=0.02)
    plans = "select min(demand_kw), max(demand_kw), avg(generation_kw) from out_plans"
    assert means(plans) == pytest.approx([4, 4, 2], abs=0.25)
    replayed = "select avg(demand_kw), avg(generation_kw) from out_plan_hindsight"
    assert means(replayed) == pytest.approx([4, 2], abs=0.02)
    assert means("select replayed_hours from out_plan_worth_monthly where scenario = 'plan'") == [24]


@pytest.mark.parametrize(
    ("series", "device", "message"),
    [
        ({"dairy": {"kind": "demand", "part_of": "fram"}}, {}, "does not name a meter"),
        ({"farm": {"kind": "net", "part_of": "dairy"}}, {}, "leads in a circle"),
        ({"farm": {"kind": "net", "curtailable": True}}, {}, "curtailable"),
        ({}, VAN | {"series": "roof"}, "must be of the kind demand or net"),
        ({}, VAN | {"series": None, "min_power_kw": 12}, "min_power_kw is above power_kw"),
        ({}, VAN, 'both have the series "wallbox"'),
        ({}, {"kind": "appliance", "power_kw": 3, "runs": "3h", "between": "08:00-10:00"}, "runs for longer"),
        ({}, {"kind": "battery", "capacity_kwh": 5, "charge_kw": 2}, '"power_kw" is missing'),
        ({}, {"power_kw": 2}, "a device needs its kind"),
    ],
)
def test_a_contradiction_is_an_error_in_the_site_file(make_project, tmp_path, series, device, message):
    plan = {"forecast": "day_ahead", "devices": DEVICES | ({"odd": device} if device else {})}
    with pytest.raises(InputError, match=message):
        write_farm(make_project, tmp_path, series=SERIES | series, plan=plan)
