"""Which zeros are suspect."""

import json

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.project import Project
from energy_pipeline.quality.zeros.stage import update_zero_stretches
from energy_pipeline.steps import update_data
from tests.made_up import hours, sunshine, utc, write_site

TIMES = hours("2024-01-01", "2024-04-10")
RANDOM = np.random.default_rng(0)
HOME = pd.Series(RANDOM.uniform(1.8, 2.2, len(TIMES)), TIMES)


def zeroed(values, first, count):
    return pd.Series(values, TIMES).mask(
        (utc(first) <= TIMES) & (utc(first) + count * pd.Timedelta("1h") > TIMES), 0
    )


def suspect(project):
    update_data(project)
    with project.warehouse.transaction() as db:
        update_zero_stretches(db, project.site)
        return db.execute("from core_suspect_zeros order by series, starts_at").df()


def spans(rows):
    return [(row.series, f"{row.starts_at:%m-%d %H}", f"{row.ends_at:%m-%d %H}") for row in rows.itertuples()]


def test_only_a_meter_that_was_due_to_run_is_suspect(tmp_path):
    workshop = HOME * (TIMES.day_of_week < 4) * TIMES.hour.isin(range(8, 17))
    readings = {
        "home": zeroed(HOME, "2024-01-31 20:00", 77),
        "power_cut": zeroed(HOME, "2024-02-05", 4),
        "workshop": zeroed(workshop, "2024-02-06", 24),
        "workshop_dead": zeroed(workshop, "2024-02-12", 7 * 24),
        "pump": HOME * (RANDOM.random(100) < 0.2).repeat(24),
        "unused": 0 * HOME,
        "roof": sunshine(TIMES),
        "roof_dead": zeroed(sunshine(TIMES), "2024-03-05", 72),
    }
    found = suspect(write_site(tmp_path, pd.DataFrame(readings), timezone="Europe/Berlin"))
    assert spans(found) == [
        ("home", "01-31 20", "01-31 23"),
        ("home", "01-31 23", "02-04 01"),
        ("roof_dead", "03-04 15", "03-08 08"),
        ("workshop_dead", "02-08 17", "02-19 08"),
    ]
    kwh = found.groupby("series").expected_kwh.sum()
    assert kwh["home"] == pytest.approx(77 * 2, rel=0.03)
    assert kwh["roof_dead"] == pytest.approx(3 * sunshine(TIMES).mean() * 24, rel=0.2)


def test_a_turbine_is_suspect_in_good_wind_and_not_in_a_calm(tmp_path):
    wind = pd.Series(RANDOM.uniform(1, 13, len(TIMES)), TIMES)
    wind["2024-02-01":"2024-02-07"] = RANDOM.uniform(0.5, 2.5, 7 * 24)
    wind["2024-03-04":"2024-03-05"] = RANDOM.uniform(8, 10, 48)
    wind[["2024-03-03 23:00Z", "2024-03-06 00:00Z"]] = 9
    true = ((wind - 3) * 10).clip(0, 90)
    project = write_site(
        tmp_path,
        pd.DataFrame({"kw": zeroed(true, "2024-03-04", 48), "wind": wind}),
        series={"mill": {"kind": "wind", "capacity_kw": 90}},
    )
    text = (tmp_path / "site.yaml").read_text()
    wind_keys = "series: mill\n    quantity: wind_speed\n    unit: m/s"
    text = text.replace("series: kw", "series: mill").replace("series: wind\n    unit: kW", wind_keys)
    (tmp_path / "site.yaml").write_text(text)
    found = suspect(project.open(tmp_path))
    assert spans(found) == [("mill", "03-04 00", "03-06 00")]
    assert found.expected_kwh.sum() == pytest.approx(true["2024-03-04":"2024-03-05"].sum(), rel=0.05)


@pytest.mark.parametrize("has_weather", [True, False])
def test_a_turbine_without_an_anemometer_is_judged_by_the_weather_or_else_by_the_length(
    tmp_path, has_weather
):
    wind = pd.Series(np.random.default_rng(1).uniform(4, 13, len(TIMES)), TIMES, name="wind")
    wind[::10] = wind["2024-02-01":"2024-02-03"] = 2
    power = zeroed(zeroed(((wind - 3) * 10).clip(0, 90), "2024-03-01", 48), "2024-03-20", 7 * 24)
    wind.to_csv(tmp_path / "wind.csv")
    value = {"column": "wind", "place": "hill", "quantity": "wind_speed_100m", "unit": "m/s"}
    write_site(tmp_path, pd.DataFrame({"mill": power}), timezone="UTC", series={"mill": {"kind": "wind"}})
    source = {"files": "wind.csv", "time": {"column": "time", "marks": "start"}, "values": [value]}
    with (tmp_path / "site.yaml").open("a") as file:
        file.write(f"weather: {json.dumps([source] * has_weather)}")
    found = suspect(Project.open(tmp_path))
    assert list(found.ends_at.dt.strftime("%m-%d")) == ["03-03"] * has_weather + ["03-27"]


def test_a_dead_meter_stays_suspect_for_months_however_its_readings_arrive(tmp_path):
    dead = zeroed(HOME, "2024-01-15", 24 * 100)
    dead[utc("2024-03-20 12:00")] = 2
    readings = pd.DataFrame({"home": dead})
    for end in ("2024-01-15 02:00", "2024-02-01", "2024-03-21", "2024-04-02", "2024-04-10"):
        piecewise = suspect(write_site(tmp_path / "a", readings[:end], timezone="UTC"))
    assert list(piecewise.month.dt.month) == [1, 2, 3, 3, 4]
    assert piecewise.expected_kwh.sum() == pytest.approx(2 * (dead == 0).sum(), rel=0.03)
    pd.testing.assert_frame_equal(piecewise, suspect(write_site(tmp_path / "b", readings, timezone="UTC")))


def test_corrections_the_maintenance_log_and_the_end_of_a_membership_explain_zeros(tmp_path):
    dead = zeroed(HOME, "2024-02-10", 24 * 100)
    (tmp_path / "fix.csv").write_text("series,from,to,kwh\ncorrected,2024-02-10,2024-04-09,0\n")
    (tmp_path / "log.csv").write_text("turbine,from,to\nlogged,2024-02-10,2024-03-31\n")
    members = {"a": {"series": ["left"], "to": "2024-02-11"}}
    project = write_site(
        tmp_path,
        pd.DataFrame(dict.fromkeys(["corrected", "logged", "left"], dead)),
        timezone="UTC",
        corrections="fix.csv",
        maintenance="log.csv",
        community={"sharing": "pro_rata", "members": members},
    )
    assert spans(suspect(project)) == [("left", "02-10 00", "02-12 00"), ("logged", "04-01 00", "04-10 00")]
