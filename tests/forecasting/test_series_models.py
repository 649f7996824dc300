"""Models that read a series themselves: a plugin's, and the pretrained ones with their real weights."""

import subprocess
import sys
from statistics import NormalDist

import dagster as dg
import numpy as np
import pandas as pd
import pytest

import energy_pipeline as ep
from energy_pipeline.defs.launch import open_instance, run
from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.models.chronos import PretrainedSource
from energy_pipeline.forecasting.models.plugins import registered
from tests.conftest import TINY_CHRONOS
from tests.made_up import demand, forecasts, hours, replay, school, temperature, utc, weather_runs, write_site

TIMES = hours("2023-01-01", "2023-03-05")
ISSUE = utc("2023-03-02 11:00")
SECRET = pd.Series(np.random.default_rng(7).normal(0, 2, len(TIMES)), TIMES)  # that no model can learn
LOAD = pd.Series(demand(TIMES, noise=0), TIMES) + SECRET


def around(middle, levels):
    return np.asarray(middle)[:, None] + [0.2 * NormalDist().inv_cdf(level) for level in levels]


class Oracle(ep.SeriesModel):
    def forecast(self, past, future, levels):
        return around(LOAD[future.index], levels)


class FarOff(ep.SeriesModel):
    def forecast(self, past, future, levels):
        return around(np.full(len(future), 50.0), levels)


class WrongShape(ep.SeriesModel):
    def forecast(self, past, future, levels):
        return np.zeros(len(future))


def issued(folder, readings=None, **keys):
    readings = pd.DataFrame(readings or {"home": LOAD}, TIMES)
    replay(project := write_site(folder, readings, weather_runs(TIMES), **keys), at=ISSUE)
    return project, forecasts(project, "series = 'home'")


def weights_of(project):
    [cells] = project.warehouse.frame("select cells from core_models where series = 'home'")["cells"]
    assert all(sum(cell["weights"].values()) == pytest.approx(1) for cell in cells)
    return cells[0]["weights"]


@pytest.mark.parametrize(("model", "share"), [(Oracle, 1), (FarOff, 0)])
def test_a_series_model_gets_the_share_that_it_earns(tmp_path, model, share):
    with registered(model, "mine") as name:
        project, rows = issued(tmp_path, models=["linear", name])
    assert weights_of(project).get("mine", 0) == pytest.approx(share, abs=0.06)
    assert (rows["mean"] - rows["actual"]).std() == pytest.approx(2 * (1 - share), abs=0.6)


def test_a_series_model_is_shown_its_past_and_the_weather_to_come(tmp_path):
    class Echo(ep.SeriesModel):
        def forecast(self, past, future, levels):
            assert list(past) == [*future, "value"] == ["holiday", "day_off", "temperature", "value"]
            assert future.index[0] - past.index[-1] == pd.Timedelta("1h") and len(past) <= 42 * 24
            return around(past["value"].iloc[-1] + future["temperature"], levels)

    with registered(Echo, "echo") as name:
        _, rows = issued(tmp_path, models=[name])
    expected = LOAD[ISSUE - pd.Timedelta("1h")] + temperature(pd.DatetimeIndex(rows["starts_at"]))
    assert set(rows["model"]) == {"echo"}
    np.testing.assert_allclose(rows["mean"], expected, atol=2)  # the weather forecast errs by 0.5


def test_a_series_model_can_be_backtested_beside_others():
    scores = ep.backtest(LOAD[:"2023-02-10"], models=["naive", Oracle], timezone="Europe/Berlin")
    assert scores.loc["Oracle", "rmse"] < 0.01 and scores.loc["naive", "rmse"] > 2


def test_a_series_model_that_breaks_the_contract_is_named(tmp_path):
    with (
        registered(WrongShape, "mine") as name,
        pytest.raises(InputError, match=r'"mine".*the shape \(36,\)'),
    ):
        issued(tmp_path, models=[name])


def test_without_the_key_nothing_pretrained_is_imported_and_the_name_is_refused(tmp_path):
    write_site(tmp_path, LOAD.to_frame("home"), effort="fast")
    script = (
        "import sys, energy_pipeline as ep; ep.open_site(sys.argv[1]).run(at='2023-03-02T12:00');"
        "assert not {'torch', 'chronos', 'huggingface_hub'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    with pytest.raises(InputError, match="needs the key  pretrained: true"):
        issued(tmp_path, models=["pretrained"])


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(InputError, match=r'chronos is not installed.*pip install "\.\[pretrained\]"'):
        issued(tmp_path, pretrained="some/model", effort="fast")


def test_a_missing_or_damaged_folder_is_named(tmp_path, chronos):
    with pytest.raises(InputError, match=r"weights is not a folder with a config\.json"):
        issued(tmp_path, pretrained="./weights", effort="fast")
    (tmp_path / "weights").mkdir()
    (tmp_path / "weights/config.json").write_text("{}")
    with pytest.raises(InputError, match=r'weights" cannot be loaded'):
        issued(tmp_path, pretrained="./weights", effort="fast")


def test_a_local_folder_gives_what_its_name_gives(tmp_path, chronos):
    PretrainedSource(TINY_CHRONOS).load().pipeline.inner_model.save_pretrained(tmp_path / "local/weights")
    _, by_name = issued(tmp_path / "named", pretrained=TINY_CHRONOS, models=["pretrained"])
    _, by_folder = issued(tmp_path / "local", pretrained="weights", models=["pretrained"])
    pd.testing.assert_frame_equal(by_folder, by_name)
    assert (by_name["mean"] - by_name["actual"]).abs().mean() < 4
    assert (np.diff(by_name.loc[:, 0.025:0.975], axis=1) > 0).all()  # beyond the deciles that it knows, too


def test_it_runs_in_the_gpu_steps_and_serves_a_meter_of_three_days(tmp_path, chronos):
    readings = pd.DataFrame({"home": LOAD, "new": np.where(TIMES > "2023-02-27", school(TIMES), np.nan)})
    project = write_site(tmp_path, readings, pretrained=TINY_CHRONOS, effort="fast")
    run(project, at=ISSUE)
    with open_instance(project) as instance:
        events = instance.all_logs(instance.get_runs()[0].run_id, dg.DagsterEventType.STEP_SUCCESS)
    assert {"training.train_networks[0]", "forecasting.run_series_models[0]"} <= {e.step_key for e in events}
    assert set(forecasts(project, "series = 'new'")["model"]) == {"blend"}
    contest = project.warehouse.frame("from core_contest").set_index("candidate")["nrmse"]
    assert contest["prior"] / 2 < contest["pretrained"] < 2 * contest["prior"]
    assert "pretrained model" in (project.home / "report.html").read_text()


def test_chronos_2_reads_the_weather(chronos):
    times = TIMES[: 24 * 15]
    degrees = np.random.default_rng(0).normal(8, 5, 15).repeat(24)
    frame = pd.DataFrame({"holiday": 0.0, "day_off": 0.0, "temperature": degrees}, times)
    load = 30 - degrees + np.random.default_rng(1).normal(0, 0.3, len(times))
    model, past = PretrainedSource("amazon/chronos-2").load(), frame[:-24].assign(value=load[:-24])
    for tomorrow in (2.0, 14.0):
        median = model.forecast(past, frame[-24:].assign(temperature=tomorrow), [0.5])
        assert median.mean() == pytest.approx(30 - tomorrow, abs=2)


def test_a_series_model_that_is_named_alone_serves_a_new_meter_alone(tmp_path):
    with registered(Oracle, "mine") as name:
        _, rows = issued(tmp_path, {"home": LOAD["2023-02-27":]}, models=[name])
    np.testing.assert_allclose(rows["mean"], rows["actual"], atol=1e-3)
