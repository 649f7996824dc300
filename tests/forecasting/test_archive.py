import json

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.training import archive
from energy_pipeline.forecasting.training.forecaster import Fit, FitSummary
from tests.made_up import demand, hours, replay, write_site


def test_a_model_file_is_plain_arrays_and_json_and_reads_back(tmp_path):
    archive.save(tmp_path / "m.npz", Fit(FitSummary(examples=3, scores={"linear": 0.5, "svr": None})))

    with np.load(tmp_path / "m.npz", allow_pickle=False) as arrays:
        assert json.loads(arrays["outline"].tobytes())["format"] == 2
    summary = archive.load(tmp_path / "m.npz").summary
    assert (summary.examples, summary.scores) == (3, {"linear": 0.5, "svr": None})
    assert summary.clusters.labels.shape == (12, 7)


def test_a_file_of_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(archive, "FORMAT", archive.FORMAT + 1)
        archive.save(tmp_path / "m.npz", Fit(FitSummary()))
    with pytest.raises(InputError, match="newer release"):
        archive.load(tmp_path / "m.npz")


def test_a_damaged_file_says_so(tmp_path):
    (tmp_path / "m.npz").write_bytes(b"PK\x03\x04 cut short")
    assert not archive.is_intact(tmp_path / "m.npz")
    with pytest.raises(InputError, match="damaged"):
        archive.load(tmp_path / "m.npz")


def test_a_model_with_a_class_that_is_no_longer_known_is_fitted_again(tmp_path, caplog):
    times = hours("2023-01-10", "2023-03-04")
    project = write_site(tmp_path, pd.DataFrame({"home": demand(times)}, times), effort="fast")
    replay(project, "2023-03")
    [file] = project.models.rglob("*.npz")
    with np.load(file) as stored:
        arrays = dict(stored)
    arrays["outline"] = np.frombuffer(arrays["outline"].tobytes().replace(b'"Encoder"', b'"Gone"'), np.uint8)
    np.savez(file, **arrays)

    assert archive.is_intact(file)
    assert replay(project, "2023-03")[0] == 1
    assert "is fitted again" in caplog.text and archive.load(file).forecaster
