import importlib.util
import os
import sys
import threading
from pathlib import Path

import absl.logging
import pytest
import yaml
from dagster._core.storage.defs_state.base import set_defs_state_storage
from hypothesis import settings

from energy_pipeline.project import Project
from tests.receiver import Receiver

pytest_plugins = ["tests.billing.fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# TensorFlow's logger closes its stream when Dagster sets up logging, and that must not be pytest's.
absl.logging.get_absl_handler().python_handler.stream = sys.__stderr__

TINY_CHRONOS = "amazon/chronos-bolt-tiny"
SMALL_SITE = {
    "name": "Test site",
    "timezone": "Europe/Berlin",
    "step": "1h",
    "readings": [
        {
            "files": "meter.csv",
            "time": {"column": "time", "zone": "UTC", "marks": "start"},
            "values": [{"column": "kw", "series": "home", "unit": "kW"}],
        }
    ],
    "series": {"home": {"kind": "demand"}},
    "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
}


@pytest.fixture(autouse=True)
def _no_instance_outlives_its_test():
    """Dagster remembers an open instance, and brings back a closed one if two are closed out of order."""
    with set_defs_state_storage(None):
        yield


@pytest.fixture
def make_project(tmp_path):
    """Writes a site.yaml in tmp_path, with the given keys in place of SMALL_SITE's, and opens it."""

    def make(**keys):
        (tmp_path / "site.yaml").write_text(
            yaml.safe_dump(SMALL_SITE | keys, sort_keys=False), encoding="utf-8"
        )
        return Project.open(tmp_path)

    return make


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. Tests that need it skip where it is absent."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the shared data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def chronos():
    """For tests that download and run real weights. `make pretrained` installs what they need."""
    if not (importlib.util.find_spec("chronos") or os.environ.get("CI")):
        pytest.skip("the extra pretrained is not installed")


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.closing.set()
        server.shutdown()
