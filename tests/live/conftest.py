import os
import threading

import pytest

from benchmarks.local_servers import MOSQUITTO, Mosquitto
from tests.live.home_assistant import HomeAssistantStandIn
from tests.live.price_services import PriceStandIn


@pytest.fixture
def make_broker(tmp_path):
    if not (MOSQUITTO or os.environ.get("CI")):
        pytest.skip("Mosquitto is not installed")
    return lambda *lines: Mosquitto(tmp_path / "broker", *lines)


@pytest.fixture
def broker(make_broker):
    with make_broker() as running:
        yield running


@pytest.fixture
def home_assistant(monkeypatch):
    monkeypatch.setenv("HA_TOKEN", HomeAssistantStandIn.token)
    with HomeAssistantStandIn() as server:
        yield server


@pytest.fixture
def price_service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("ENTSOE_TOKEN", PriceStandIn.token)
    with PriceStandIn() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.closing.set()
        server.shutdown()
