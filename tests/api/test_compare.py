import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.ingest.deliveries.tables import WEATHER
from energy_pipeline.ingest.sources import fetched
from tests.made_up import HOUR, demand, forecasts, hours, replay, temperature, write_site

TIMES = hours("2023-01-05", "2023-02-10")
READINGS = pd.DataFrame({"home": demand(TIMES), "shop": 2 * demand(TIMES, seed=1)}, TIMES)


def compare(folder, *flags, month="2023-02"):
    return CliRunner().invoke(main, ["compare", str(folder), "--from", month, "--to", month, *flags])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_it_scores_as_a_replay_does_with_weather_that_only_the_warehouse_holds_and_changes_nothing(tmp_path):
    project = write_site(tmp_path, READINGS, open_meteo=True, models=["linear"])
    weather = {"place": "open_meteo", "quantity": "temperature", "value": temperature(TIMES)}
    with project.warehouse.transaction() as db:
        rows = pd.DataFrame({"starts_at": TIMES, "ends_at": TIMES + HOUR, "line": 0} | weather)
        fetched.add(db, WEATHER, "open_meteo", "archive", "made up", TIMES[-1], rows)
    replay(project, "2023-02")
    replayed = forecasts(project).dropna(subset="actual")
    rmse = np.sqrt(((replayed["mean"] - replayed["actual"]) ** 2).groupby(replayed["series"]).mean())
    before = contents(tmp_path)

    result = compare(tmp_path, "--model", "naive", "--model", "linear", "--json")

    assert contents(tmp_path) == before
    scores = pd.DataFrame(json.loads(result.stdout)).set_index(["model", "series"])
    assert scores.loc["linear", "rmse"].to_dict() == pytest.approx(rmse.to_dict())
    assert scores.loc[("linear", "home"), "rmse"] < 0.7 < scores.loc[("naive", "home"), "rmse"]
    assert scores.loc["naive", "intervals"].to_dict() == replayed.groupby("series").size().to_dict()
    assert "Open-Meteo" not in result.stderr


def test_it_prints_a_table_where_there_is_no_home_makes_none_and_warns_of_unfetched_weather(tmp_path):
    both = {name: {"issue": "0 12 * * *", "horizon": "6h"} for name in ("first", "second")}
    write_site(tmp_path, READINGS[["home"]], forecasts=both, open_meteo=True)
    before = contents(tmp_path)
    result = compare(tmp_path, "--model", "naive", "--model", "linear", "--forecast", "second")
    title, header, *rows = (line.split() for line in result.stdout.splitlines())
    assert contents(tmp_path) == before
    assert title == ["Forecast", "second"]
    assert [row[:2] for row in rows[:2]] == [["home", "naive"], ["home", "linear"]]
    assert {row[header.index("intervals")] for row in rows} == {str(9 * 6)}
    assert "No weather from Open-Meteo is stored for 2023-02" in result.stderr


def test_a_model_for_sensors_is_compared_on_the_sensors_alone(tmp_path, make_project):
    frame = READINGS[["home"]].assign(garden=temperature(TIMES) + 2, forecast=temperature(TIMES))
    time, degrees = {"column": "time", "marks": "start"}, {"quantity": "temperature", "unit": "degC"}
    values = [
        {"column": "home", "series": "home", "unit": "kW"},
        {"column": "garden", "series": "garden"} | degrees,
    ]
    forecast = {"column": "forecast", "place": "town"} | degrees
    frame.to_csv(tmp_path / "all.csv")
    make_project(
        readings=[{"files": "all.csv", "time": time, "values": values}],
        weather=[{"files": "all.csv", "time": time, "values": [forecast]}],
        series={"home": {"kind": "demand"}, "garden": {"kind": "sensor"}},
        models=["naive"],
    )
    [score] = json.loads(compare(tmp_path, "--model", "bias_correction", "--json").stdout)
    assert score["series"] == "garden"
    assert score["rmse"] < 0.2  # of a bias of 2 degrees


@pytest.mark.parametrize(
    ("flags", "month", "message"),
    [
        (["--model", "linaer"], "2023-02", '--model: no model is named "linaer". Did you mean "linear"?'),
        (["--model", "bias_correction"], "2023-02", "only for series of the kind sensor"),
        (["--model", "naive", "--forecast", "dayahead"], "2023-02", 'Did you mean "day_ahead"'),
        (["--model", "naive"], "2199", "has not begun"),
        (["--model", "naive"], "2022", "The readings run from 2023-01 to 2023-02"),
        (["--model", "naive"], "March", '--from: "March" is not a month'),
    ],
)
def test_a_wrong_argument_is_explained(tmp_path, flags, month, message):
    write_site(tmp_path, READINGS)
    result = compare(tmp_path, *flags, month=month)
    assert result.exit_code == 1
    assert message in result.stderr
