import json
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import jinja2
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from benchmarks.filled_warehouse import ROOF_KW, filled_project
from benchmarks.local_servers import eventually
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.ingest.sources.mqtt.connection import BrokerConnection
from energy_pipeline.ingest.store import ingest, update_prices
from energy_pipeline.project import Project
from energy_pipeline.service.messages import messages
from energy_pipeline.service.publisher import keep_publishing, publish_once
from energy_pipeline.web.portal.app import create_app
from energy_pipeline.web.portal.logins import Login, Logins
from energy_pipeline.web.publish import publish
from energy_pipeline.web.snapshot import SnapshotFile
from tests.live.stored import findings

ZONE = "Europe/Berlin"
NOW = datetime.now(UTC)
TODAY = pd.Timestamp(NOW).tz_convert(ZONE).normalize()
SPOT = {"files": "prices.csv", "time": {"column": "time", "marks": "start"}, "column": "eur", "per": "MWh"}
TARIFF = {"import": [{"spot": 1, "price": 0.1}, {"price": 0.9}], "export": 0.08, "spot": SPOT}


def published(folder, url="mqtt://127.0.0.1:1", **keys):
    """Today's spot price is the hour of the day, in EUR for a MWh. Tomorrow's has not come."""
    hours = pd.date_range(TODAY, TODAY + pd.DateOffset(days=1), freq="h", inclusive="left")
    pd.DataFrame({"time": hours, "eur": hours.hour}).to_csv(folder / "prices.csv", index=False)
    keys = {"tariff": TARIFF, "publish": {"mqtt": {"url": url, "prefix": "mill/lane"}}} | keys
    project = filled_project(
        folder, {"meter": 2}, {"Ada": {"series": ["meter", "roof"]}}, NOW, days=3, **keys
    )
    update_prices(project)
    publish(project)
    return project


def texts(project, now=NOW):
    return dict(messages(project.site, project.home, SnapshotFile(project.home).current(), now))


def is_available(project, name, said_at, asked_at):
    """By the discovery's own template."""
    said = texts(project, said_at)
    config = json.loads(said[f"homeassistant/sensor/mill_2flane/{name}/config"])
    functions = {
        "now": lambda: asked_at,
        "as_timestamp": lambda t, default=0: pd.Timestamp(t or default).timestamp(),
    }
    template = jinja2.Template(config["availability"][1]["value_template"])
    return template.render(value_json=json.loads(said[config["state_topic"]]), **functions) == "online"


def retained(broker, topic="#"):
    with BrokerConnection(broker, None) as connection:
        connection.subscribe([topic])
        connection.publish([("end", "1")])
        connection.subscribe(["end"])
        eventually(
            lambda: (
                connection.wait(0.05)
                or connection.acknowledge(connection.messages)
                or any(m.topic == "end" for m in connection.messages)
            )
        )
        return {message.topic: message.payload.decode() for message in connection.messages}


def test_the_messages_have_the_value_for_now_and_those_to_come(tmp_path):
    said, hour = texts(published(tmp_path)), pd.Timestamp(NOW).tz_convert(ZONE).hour
    demand, price = (json.loads(said[f"mill/lane/{name}"]) for name in ("forecast/demand", "price/import"))
    assert (demand["value"], demand["lower"][0], demand["upper"][0], demand["unit"]) == (2, 1.6, 2.4, "kW")
    assert price["values"][-1] == 0.123  # and not the next line's 0.9 for tomorrow
    assert (price["value"], price["unit"]) == (pytest.approx(0.1 + hour / 1000), "EUR/kWh")
    assert pd.Timestamp(price["starts_at"]) == pd.Timestamp(NOW).floor("h")
    assert said["mill/lane/plan/battery"] == said["homeassistant/sensor/mill_2flane/battery_kw/config"] == ""


def test_a_sensor_turns_unavailable_if_its_message_or_its_forecast_is_old(tmp_path):
    project, later = published(tmp_path), NOW + timedelta(hours=26)
    assert is_available(project, "demand", NOW, NOW)
    assert not is_available(project, "demand", NOW, NOW + timedelta(hours=2))
    assert not is_available(project, "demand", later, later)
    assert is_available(project, "export_price", later, later)


def test_a_failed_run_reaches_the_findings_without_a_new_snapshot(tmp_path):
    project = published(tmp_path)
    RunLog(project.home).record_failure("barn.csv is gone.", None, live=True)
    said = json.loads(texts(project)["mill/lane/findings"])
    assert (said["errors"], "barn.csv is gone." in said["findings"][0]) == (1, True)


def test_the_publisher_outlasts_the_broker_and_says_when_it_stops(tmp_path, broker):
    project, stop = published(tmp_path, broker.url), threading.Event()
    output, thread = project.site.publish.mqtt, threading.Thread(target=keep_publishing, args=[project, stop])
    thread.start()
    try:
        eventually(lambda: retained(output).get("mill/lane/status") == "online")
        broker.stop()
        (tmp_path / "broker/mosquitto.db").unlink()
        broker.start()
        eventually(lambda: retained(output).get("mill/lane/status") == "online")
        assert json.loads(retained(output)["mill/lane/price/export"])["value"] == 0.08
    finally:
        stop.set()
        thread.join()
    assert retained(output)["mill/lane/status"] == "offline"


def test_a_broker_that_takes_nothing_is_a_finding(make_project, tmp_path):
    (tmp_path / "meter.csv").write_text("time,kw\n2024-01-01 00:00,1\n2024-01-01 01:00,1\n")
    publish_once(project := make_project(publish={"mqtt": {"url": "mqtt://127.0.0.1:1"}}))
    ingest(project)
    assert "cannot be reached" in findings(project, "output_failed")[0].cause


def evcc(project, name, now=NOW, login="operator"):
    with closing(Logins(project.home)) as logins:
        logins.invite(Login(login, login == "operator"))
        headers = {"Authorization": f"Bearer {logins.make_token(login, 'evcc')}"}
    return TestClient(create_app(project, now.timestamp)).get(f"/api/v1/evcc/{name}", headers=headers)


def test_evcc_gets_known_prices_and_solar_watts_and_nothing_stale(tmp_path):
    project = published(tmp_path)
    grid, solar = (pd.DataFrame(evcc(project, name).json()) for name in ("grid", "solar"))
    hours = pd.to_datetime(grid.start).dt.tz_convert(ZONE).dt.hour
    assert grid.value.tolist() == grid.price.tolist() == pytest.approx((0.1 + hours / 1000).tolist())
    assert (pd.Timestamp(grid.start[0]), pd.Timestamp(grid.end.iloc[-1])) == (
        pd.Timestamp(NOW).floor("h"),
        TODAY + pd.DateOffset(days=1),
    )
    is_sunny = pd.to_datetime(solar.start).dt.tz_convert(ZONE).dt.hour.between(10, 13)
    assert solar.value.tolist() == (is_sunny * ROOF_KW * 1000).tolist()
    assert evcc(project, "solar", NOW + timedelta(hours=26)).status_code == 503
    assert [evcc(project, name, login="Ada").status_code for name in ("feedin", "solar")] == [200, 403]


def test_another_prefix_leaves_nothing_under_the_old_one(tmp_path, broker):
    publish_once(published(tmp_path, broker.url))
    text = (tmp_path / "site.yaml").read_text()
    (tmp_path / "site.yaml").write_text(text.replace("mill/lane", "yard"))
    publish_once(project := Project.open(tmp_path))
    topics = retained(project.site.publish.mqtt)
    assert ("yard/findings" in topics, [topic for topic in topics if "mill" in topic]) == (True, [])
