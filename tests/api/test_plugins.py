"""Models of other packages, each installed as a real dist-info folder on the path."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from joblib.externals.loky import get_reusable_executor

import energy_pipeline as ep
from energy_pipeline.cli.main import main
from energy_pipeline.defs.maintenance.pruning import _prune_models
from energy_pipeline.forecasting.labels import model_label
from energy_pipeline.forecasting.pipeline import forecast_work, training_work
from energy_pipeline.forecasting.training.candidates import Candidates, look_up_model
from energy_pipeline.hashing import digest
from energy_pipeline.project import Project
from tests.made_up import demand, forecasts, hours, replay, utc, write_site

TIMES = hours("2023-01-10", "2023-02-04")
READINGS = pd.DataFrame({"home": demand(TIMES)}, TIMES)
ISSUE = utc("2023-02-02 11:00")
SOURCE = """
import numpy as np
from sklearn.linear_model import Ridge
import energy_pipeline as ep

LOADED = []
instance = Ridge()

def factory():
    return Ridge()

class Average(ep.Estimator):
    label = "a plain average"

    def __init__(self, value):
        self.value = value

    def __setstate__(self, state):
        LOADED.append(state)
        self.__dict__ = state

    @classmethod
    def fit(cls, examples):
        return cls(examples.usable().y.mean())

    def predict(self, examples):
        return np.full(len(examples), self.value)
"""
ENTRIES = {
    "average": "acme:Average",
    "by_instance": "acme:instance",
    "by_class": "acme:Ridge",
    "by_factory": "acme:factory",
}


def cli(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    return result.exit_code, result.output


def test_an_instance_a_class_and_a_factory_of_one_regressor_compare_alike(install, tmp_path):
    install("acme", SOURCE, ENTRIES)
    write_site(tmp_path, READINGS)
    flags = [f"--model={name}" for name in ENTRIES]
    result = CliRunner().invoke(
        main, ["compare", str(tmp_path), "--from=2023-02", "--to=2023-02", "--json", *flags]
    )
    rmse = {row["model"]: row["rmse"] for row in json.loads(result.stdout) if row["series"] == "home"}
    assert rmse["by_instance"] == rmse["by_class"] == rmse["by_factory"] != rmse["average"]


def test_a_site_fits_a_plugin_in_child_processes_labels_it_and_cannot_export_it(
    install, tmp_path, monkeypatch
):
    install("acme", SOURCE, ENTRIES)
    in_threads, in_children = (write_site(tmp_path / name, READINGS, models=["average"]) for name in "ab")
    replay(in_threads, at=ISSUE)
    get_reusable_executor().shutdown()  # children of an earlier test do not have the package on their path
    monkeypatch.setattr(training_work, "LEAN_ABOVE_SERIES", 0)
    monkeypatch.setattr(forecast_work, "LEAN_ABOVE_SERIES", 0)
    replay(in_children, at=ISSUE)

    pd.testing.assert_frame_equal(forecasts(in_children), forecasts(in_threads))
    assert set(forecasts(in_children, "series = 'home'")["model"]) == {"average"}
    assert [model_label("average"), model_label("by_class")] == ["a plain average", "by_class"]
    code, said = cli("export", tmp_path / "b", "home", "--out", tmp_path / "onnx")
    assert code == 1 and "uses average, which cannot be exported" in said


def test_a_new_version_or_a_pickle_that_no_longer_loads_is_refitted_and_old_ones_are_pruned(
    install, tmp_path
):
    install("acme_core", "", {})
    install("acme", SOURCE, ENTRIES, requires=["Acme.Core>=1"])
    project = write_site(tmp_path, READINGS, models=["average"])

    def fits():
        return replay(project, at=ISSUE)[0]

    assert [fits(), fits()] == [1, 0]
    install("acme", SOURCE, ENTRIES, version="1.1", requires=["Acme.Core>=1"])
    assert fits() == 1
    install("acme_core", "", {}, version="2.0")
    assert fits() == 1
    sys.modules["acme"].Average.__setstate__ = lambda self, state: vars(self).update(value=state["renamed"])
    sys.modules["acme"].Average.__getstate__ = lambda self: {"renamed": self.value}
    assert fits() == 1

    _prune_models(project, before=np.inf)
    [kept] = project.models.rglob("*.npz")
    assert {file.name.split(".")[0] for file in project.models.rglob("*.pickle")} == {kept.stem}


def test_a_restored_backup_loads_no_pickle_even_if_a_model_file_refers_to_one(install, tmp_path):
    install("acme", SOURCE, ENTRIES)
    plain, other = (
        write_site(tmp_path / "plain", READINGS),
        write_site(tmp_path / "b", READINGS, models=["average"]),
    )
    replay(plain, at=ISSUE)
    replay(other, at=ISSUE)
    [target], [source], [pickle] = (
        p.models.rglob(f"*.{s}") for p, s in [(plain, "npz"), (other, "npz"), (other, "pickle")]
    )
    shutil.copy(source, target)
    shutil.copy(pickle, target.with_name(pickle.name.replace(source.stem, target.stem)))
    assert cli("backup", tmp_path / "plain", "--out", tmp_path / "backup.zip")[0] == 0
    sys.modules["acme"].LOADED.clear()

    code, said = cli("restore", tmp_path / "plain", tmp_path / "backup.zip", "--home", tmp_path / "restored")
    restored = Project.open(tmp_path / "plain", tmp_path / "restored")

    assert code == 0, said
    assert replay(restored, at=ISSUE)[0] == 1
    assert sys.modules["acme"].LOADED == []
    pd.testing.assert_frame_equal(forecasts(restored), forecasts(plain))


def test_plugins_that_are_not_named_are_not_imported_and_change_no_cache_key(install, make_project):
    install("broken", "raise RuntimeError('no licence')", {"bad": "broken:Model", "lightgbm": "broken:Model"})
    for keys, expected in [
        ({"effort": "thorough"}, Candidates("thorough")),
        ({"models": ["linear"]}, Candidates(named=("linear",))),
    ]:
        site = make_project(**keys).site
        assert digest(Candidates.of(site, site.series["home"])) == digest(expected)
    assert "bad" not in Candidates("thorough").names
    assert model_label("lightgbm") != "lightgbm" and model_label("bad") == "bad"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("crashes", '"crashes" of the package broken cannot be loaded .* no licence'),
        ("number", "int is not a regressor"),
        ("twice", '"twice" is used by broken and by odd'),
        ("linear", '"linear" is used by energy-pipeline and by odd'),
        ("blend", '"blend" is used by energy-pipeline and by odd'),
        ("numbr", 'Did you mean "number"'),
    ],
)
def test_a_broken_plugin_or_a_clash_is_explained_to_whoever_names_it(install, make_project, name, message):
    install("broken", "raise RuntimeError('no licence')", dict.fromkeys(["crashes", "twice"], "broken:Model"))
    install("odd", "three = 3", dict.fromkeys(["number", "twice", "linear", "blend"], "odd:three"))
    with pytest.raises(ValueError, match=f"models: .*{message}"):
        ep.forecast(READINGS, models=[name])
    site = make_project(models=[name]).site
    with pytest.raises(ep.InputError, match=f"site.yaml: .*{message}"):
        Candidates.of(site, site.series["home"])
    assert look_up_model("naive", sensor=False) is None
