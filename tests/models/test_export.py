"""Exports, run in onnxruntime, give the pipeline's numbers."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.defs.launch import run
from energy_pipeline.forecasting.data.examples import BANDS
from energy_pipeline.forecasting.export.estimators import can_export
from energy_pipeline.forecasting.export.interface import as_onnx, inputs_of
from energy_pipeline.forecasting.models.corrections import BiasCorrection, WeatherSupportVectors
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.model_selection import Ensemble, FittedCandidate
from energy_pipeline.project import Project
from tests.conftest import SMALL_SITE
from tests.models.made_up import CAPACITY, fitted, rows, wandering, with_history

NO_LIMITS = (-np.inf, np.inf)
ROUNDING = 0.1  # kW of 2,000, from working in 32 bits


def run_onnx(model, inputs):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options).run(["mean"], inputs)[0][:, 0]


def exported(ensemble, examples, limits=NO_LIMITS, availability=1.0):
    fill = np.arange(len(examples.names), dtype=float)
    forecaster = SimpleNamespace(
        ensemble=ensemble, columns=examples.names, fill=fill, availability=availability
    )
    inputs = inputs_of(forecaster, examples, np.ones(len(examples)))
    model = as_onnx(forecaster, inputs, limits).SerializeToString()
    return run_onnx(model, {name: given.values for name, given in inputs.items()})


def alone(model, examples):
    return Ensemble((FittedCandidate(model.name, model, examples.names),), np.ones((BANDS, 1)), ())


def one_issue():
    test_set = rows()[1]
    return test_set[test_set.issued == test_set.issued[100]]


def assert_exports(model, examples):
    expected = CAPACITY * model.predict(examples)
    np.testing.assert_allclose(exported(alone(model, examples), examples), expected, atol=ROUNDING)


def test_the_default_efforts_models_and_the_two_stage_model_can_be_exported():
    for sensor in (False, True):
        assert all(map(can_export, Candidates(sensor=sensor).models(rows()[0], networks=False)))
    assert can_export(TwoStage)


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if can_export(model)])
def test_exported_model_predicts_what_it_does_in_python(name):
    assert_exports(fitted(name), one_issue())


@pytest.mark.parametrize("model", [BiasCorrection, WeatherSupportVectors])
def test_sensors_own_models_export(model):
    names = (*rows()[0].names[:-2], "wind_speed", "usual_error")
    assert_exports(model.fit(replace(rows()[0], names=names)), replace(one_issue(), names=names))


def test_two_stage_model_of_a_series_without_sensors_exports():
    assert_exports(TwoStage.quick().fit(with_history(rows()[0], sensors={})), one_issue())


def test_linear_model_exports_for_horizons_and_clusters_beyond_those_it_saw():
    training, test_set = (
        replace(part, hours_ahead=part.hours_ahead * column_weights, cluster=part.target // 24 % clusters)
        for part, column_weights, clusters in zip(rows(), (6.25, 8.25), (2, 3), strict=True)
    )
    model = Linear.fit(training)
    ensemble = replace(alone(model, test_set), weights=np.ones((3 * BANDS, 1)))
    np.testing.assert_allclose(
        exported(ensemble, test_set), CAPACITY * model.predict(test_set), atol=ROUNDING
    )


def test_each_cell_has_its_own_blend_and_unknown_inputs_are_filled():
    test_set = rows()[1]
    test_set = replace(test_set, cluster=test_set.target // 24 % 2)
    few = ("north", "wind")
    members = (
        FittedCandidate("linear", fitted("linear"), test_set.names),
        FittedCandidate("pooled", MODELS["lightgbm"].fit(rows()[0].with_columns(few)), few),
    )
    ensemble = Ensemble(members, np.random.default_rng(0).dirichlet([1, 1], 2 * BANDS), ())
    unknown = np.random.default_rng(1).random(test_set.x.shape) < 0.2
    filled = replace(test_set, x=np.where(unknown, np.arange(len(test_set.names)), test_set.x))
    expected = np.clip(0.9 * CAPACITY * ensemble.predict(filled), 0, 1500)
    found = exported(ensemble, replace(test_set, x=np.where(unknown, np.nan, test_set.x)), (0, 1500), 0.9)
    np.testing.assert_allclose(found, expected, atol=ROUNDING)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A site that has issued one forecast."""
    folder = tmp_path_factory.mktemp("site")
    times = pd.date_range("2024-04-01", periods=24 * 35, freq="h")
    noise, daylight = wandering(0)[: len(times)], np.sin((times.hour - 5) * np.pi / 12).to_numpy().clip(0)
    meters = {"home": 3 + daylight + 0.3 * noise, "roof": daylight * (6 + noise)}
    meters |= {"barn": meters["home"], "new": np.where(times > "2024-04-28", meters["home"], np.nan)}
    pd.DataFrame({"time": times, **meters}).to_csv(folder / "meter.csv", index=False)
    values = [{"column": name, "series": name, "unit": "kW"} for name in meters]
    keys = {
        "latitude": 48.0,
        "longitude": 11.0,
        "readings": [SMALL_SITE["readings"][0] | {"values": values}],
        "series": {
            "home": {"kind": "demand"},
            "roof": {"kind": "solar", "capacity_kw": 10},
            "barn": {"kind": "demand", "models": ["lasso"]},
            "new": {"kind": "demand"},
        },
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(SMALL_SITE | keys), encoding="utf-8")
    run(Project.open(folder), pd.Timestamp("2024-05-03 12:00", tz="UTC"))
    return folder


def export(site, series, out, *options):
    return CliRunner().invoke(main, ["export", str(site), series, "--out", str(out), *options])


@pytest.mark.parametrize("series", ["home", "roof"])
def test_worked_example_run_as_described_gives_the_published_forecast(site, series, tmp_path):
    result = export(site, series, tmp_path)
    assert result.exit_code == 0, result.output
    described, example = (
        json.loads((tmp_path / f"{name}.json").read_bytes()) for name in ("model", "example")
    )
    inputs = {name: np.array(example["inputs"][name], of["type"]) for name, of in described["inputs"].items()}
    published = Project.open(site).warehouse.frame(
        "select starts_at, mean from out_forecasts where series = ? order by starts_at", [series]
    )
    assert len(described["inputs"]["x"]["columns"]) == inputs["x"].shape[1]
    assert list(pd.to_datetime(example["starts_at"])) == list(published["starts_at"])
    np.testing.assert_allclose(np.ravel(example["outputs"]["mean"]), published["mean"], atol=1e-9)
    np.testing.assert_allclose(run_onnx(tmp_path / "model.onnx", inputs), published["mean"], atol=1e-4)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ("barn", [], "uses lasso, which cannot be exported"),
        ("new", [], "too little history"),
        ("total_demand", [], "worked out from other series"),
        ("hom", [], 'Did you mean "home"?'),
        ("home", ["--forecast", "dayahead"], 'Did you mean "day_ahead"?'),
        ("home", ["--home", "elsewhere"], "there is no model yet"),
    ],
)
def test_what_cannot_be_exported_is_explained_and_nothing_is_written(
    site, series, options, message, tmp_path
):
    result = export(site, series, tmp_path / "out", *options)
    assert result.exit_code == 1
    assert message in result.output
    assert not (tmp_path / "out").exists()


def test_folder_that_cannot_be_made_is_explained(site):
    result = export(site, "home", site / "meter.csv" / "out")
    assert result.exit_code == 1
    assert "Choose another" in result.output
