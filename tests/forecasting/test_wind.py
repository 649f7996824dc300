"""What a turbine could give, less what it usually loses and what has been announced."""

import numpy as np
import pandas as pd
import pytest
import yaml

from energy_pipeline.project import Project
from energy_pipeline.warehouse.sql_models import models
from tests.made_up import HOUR, forecasts, hours, replay, utc

TIMES = hours("2022-10-01", "2023-04-01")
ISSUE = utc("2023-03-01 12:00")
DAYS = np.arange(len(TIMES)) / 24
WIND = 8 + 3 * np.sin(DAYS * 1.9) + 2.5 * np.sin(DAYS * 0.53) + 1.5 * np.sin(DAYS * 7.1)
POSSIBLE = pd.Series(1000 / (1 + np.exp(8 - WIND)) + np.random.default_rng(0).normal(0, 6, len(TIMES)), TIMES)
POSSIBLE[WIND < 3] = -4 + np.random.default_rng(1).normal(0, 0.5, (WIND < 3).sum())


def issue(folder, power, **keys):
    pd.DataFrame({"kw": power, "wind": WIND}).round(2).to_csv(folder / "mill.csv")
    source = {"files": "mill.csv", "time": {"column": "time", "marks": "start"}}
    wind = {"column": "wind", "quantity": "wind_speed", "unit": "m/s"}
    site = {
        "name": "Mill",
        "timezone": "UTC",
        "step": "1h",
        "readings": [
            source | {"values": [{"column": "kw", "series": "mill", "unit": "kW"}, wind | {"series": "mill"}]}
        ],
        "weather": [source | {"values": [wind | {"place": "hill"}]}],
        "series": {"mill": {"kind": "wind", "capacity_kw": 1020}},
        "forecasts": {"week": {"issue": "0 12 * * *", "horizon": "48h"}},
        "effort": "fast",
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site | keys))
    replay(project := Project.open(folder), at=ISSUE)
    return forecasts(project).pivot(index="starts_at", columns="series", values="mean")


def test_the_forecast_follows_the_wind_and_its_parts_add_up(tmp_path):
    means = issue(tmp_path, POSSIBLE)
    assert (means["mill"] - POSSIBLE).dropna().abs().mean() < 15
    assert (means["mill.produced"] - means["mill.own_use"]).to_numpy() == pytest.approx(means["mill"])
    assert means["total_generation"].tolist() == means["mill"].tolist()


def test_stops_in_good_wind_lower_the_forecast_by_the_share_they_cost(tmp_path):
    power = POSSIBLE.mask((DAYS > 40) & (DAYS.astype(int) % 8 == 0) & (WIND > 7), 0)
    delivered = power[:ISSUE].sum() / POSSIBLE[:ISSUE].sum()
    means = issue(tmp_path, power)["mill"]
    assert delivered < 0.93
    assert means.sum() / POSSIBLE[means.index].sum() == pytest.approx(delivered, abs=0.025)


def test_a_stop_lowers_the_forecast_only_once_it_is_announced(tmp_path):
    usual = issue(tmp_path, POSSIBLE)["mill"]
    stops = [
        (ISSUE + 10 * HOUR, ISSUE + 12.5 * HOUR, ISSUE - HOUR),
        (ISSUE + 30 * HOUR, ISSUE + 33 * HOUR, ISSUE + HOUR),
    ]
    pd.DataFrame(stops, columns=["from", "to", "announced"]).assign(turbine="mill").to_csv(
        tmp_path / "log.csv", index=False
    )

    share = issue(tmp_path, POSSIBLE, maintenance={"files": "log.csv"})["mill"] / usual
    assert share.tolist() == pytest.approx([1] * 10 + [0, 0, 0.5] + [1] * 35)


def test_refined_weather_is_offered_to_other_models_stored_and_scored(tmp_path):
    issue(tmp_path, POSSIBLE, models=["linear", "two_stage"])
    with Project.open(tmp_path).warehouse.transaction() as db:
        for model in models():
            if "refined" in model.name:
                model.build(db)
        inputs = db.sql("select input from core_inputs where series = 'mill'").df()["input"]
        refined = db.sql("select starts_at, value from out_refined_weather").df()
        scores = db.sql("select series, quantity, intervals, rmse from out_refined_weather_scores").fetchall()
    errors = refined["value"] - pd.Series(WIND.round(2), TIMES)[refined["starts_at"]].to_numpy()
    assert "refined_wind_speed" in set(inputs)
    assert errors.abs().max() < 1
    assert scores == [("mill", "wind_speed", 48, pytest.approx(np.sqrt((errors**2).mean()), abs=1e-5))]
