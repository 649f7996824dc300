"""Setpoints on their way to a controller: the API, MQTT, and the planner under `serve`."""

import json
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from benchmarks.local_servers import eventually
from energy_pipeline.plan import replanning
from energy_pipeline.plan.handing_over import hand_over
from energy_pipeline.service.messages import messages
from energy_pipeline.service.replanner import keep_replanning
from energy_pipeline.web.portal.app import create_app
from energy_pipeline.web.portal.logins import Login, Logins
from tests.plan.conftest import PlannedSite

STORE = {"kind": "battery", "capacity_kwh": 20, "power_kw": 5, "series": "store"}


class Farm(PlannedSite):
    def call(self, route, body=None, login="operator"):
        with closing(Logins(self.project.home)) as logins:
            logins.invite(Login(login, login == "operator"))
            headers = {"Authorization": f"Bearer {logins.make_token(login, 'test')}"}
        client, method = TestClient(create_app(self.project)), "GET" if body is None else "POST"
        return client.request(method, f"/api/v1/{route}", json=body, headers=headers)

    def issue(self):
        noon = (pd.Timestamp.now("Europe/Berlin") - pd.Timedelta(hours=12)).strftime("%Y-%m-%d 12:00")
        self.forecast(noon, total_demand=2)
        self.run(noon, live=True)
        hand_over(self.project)

    def start_kwh(self):
        return json.loads((self.project.home / "plan/plan.json").read_text())["start_kwh"]


@pytest.fixture
def farm(make_project):
    project = make_project(
        readings=[
            {
                "push": True,
                "values": [{"series": "store", "quantity": "charge", "unit": "%", "marks": "instant"}],
            }
        ],
        tariff={"import": 0.3},
        plan={"forecast": "day_ahead", "weights": {"cost": 1}, "scenarios": 0, "devices": {"store": STORE}},
        publish={"mqtt": {"url": "mqtt://127.0.0.1:1", "prefix": "farm"}},
    )
    return Farm(project)


def test_an_operators_token_plans_again_and_gets_the_setpoints(farm):
    assert farm.call("setpoints").json()["setpoints"][0]["mode"] == "auto"
    assert farm.call("replan", {}).status_code == 409
    farm.issue()
    assert [farm.call(*each, "ada").status_code for each in (("setpoints", None), ("replan", {}))] == [
        403,
        403,
    ]
    assert farm.call("replan", {"state": {"store": "full"}}).status_code == 422

    [setpoint] = farm.call("replan", {"state": {"store": "100%"}}).json()["setpoints"]

    assert (setpoint["mode"], setpoint["min_kw"] < 0, farm.start_kwh()) == (
        "follow",
        True,
        pytest.approx(20, abs=0.01),
    )
    assert farm.call("setpoints").json()["setpoints"][0]["issued_at"] == setpoint["issued_at"]


def test_the_planner_follows_a_new_charge_without_a_run(farm, monkeypatch):
    monkeypatch.setattr(replanning, "PAUSE", pd.Timedelta(seconds=-60))
    farm.issue()
    stop = threading.Event()
    (planner := threading.Thread(target=keep_replanning, args=(farm.project, stop))).start()
    try:
        for percent in (95, 15):
            row = {
                "series": "store",
                "quantity": "charge",
                "time": datetime.now(UTC).isoformat(),
                "value": percent,
            }
            assert farm.call("readings", [row]).status_code == 202
            eventually(lambda kwh=percent / 5: abs(farm.start_kwh() - kwh) < 0.1)
    finally:
        stop.set()
        planner.join()


def test_mqtt_has_the_setpoint_until_it_expires(farm):
    farm.issue()
    farm.call("replan", {"state": {"store": "100%"}})
    now, project = datetime.now(UTC), farm.project
    first, later = (
        json.loads(dict(messages(project.site, project.home, None, time))["farm/setpoint/store"])
        for time in (now, now + timedelta(days=3))
    )
    assert now < datetime.fromisoformat(first["valid_until"]) <= now + timedelta(minutes=65)
    assert (first["value"], later["value"], later["valid_until"]) == ("follow", "auto", None)
