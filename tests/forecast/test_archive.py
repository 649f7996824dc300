import json

import numpy as np
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.forecast.training import archive
from energy_pipeline.forecast.training.forecaster import Fit, FitSummary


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
