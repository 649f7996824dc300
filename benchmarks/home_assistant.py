"""Tries a real Home Assistant: its statistics as a source, the discovery, and the manual's automation.

    python -m benchmarks.home_assistant PYTHON

PYTHON is that of an environment of its own, with `pip install homeassistant`. This script installs what its
integrations need there. Home Assistant listens on 127.0.0.1 alone. Mosquitto is needed too.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import yaml

from benchmarks.commands import energy_pipeline
from benchmarks.local_servers import Mosquitto, Service, eventually, free_port
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.home_assistant.client import Client
from energy_pipeline.project import Project
from energy_pipeline.site.live import HomeAssistant

DAYS, START_SECONDS = 75, 900
INTEGRATIONS = (
    *("analytics", "assist_satellite", "backup", "camera", "energy", "frontend", "hardware", "hassio"),
    *("image_upload", "infrared", "mqtt", "radio_frequency", "recorder"),
)
METER = {"device_class": "energy", "state_class": "total_increasing", "unit_of_measurement": "Wh"}
POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}


def install_requirements(python: Path) -> None:
    """Of the integrations that are used here or always loaded, and of those that they import."""
    where = "import homeassistant; print(homeassistant.__path__[0])"
    package = Path(subprocess.check_output([python, "-c", where], text=True).strip())
    waiting, manifests = list(INTEGRATIONS), {}
    while waiting:
        if (name := waiting.pop()) not in manifests:
            manifests[name] = json.loads((package / "components" / name / "manifest.json").read_text())
            waiting += [
                *manifests[name].get("dependencies", ()),
                *manifests[name].get("after_dependencies", ()),
            ]
    wanted = sorted({each for manifest in manifests.values() for each in manifest.get("requirements", ())})
    subprocess.run(
        [sys.executable, "-m", "uv", "pip", "install", "-q", "--python", python, *wanted], check=True
    )


def manuals_automation() -> dict[str, Any]:
    """With helpers in place of an inverter."""
    page = (Path(__file__).parents[1] / "docs/setpoints.md").read_text(encoding="utf-8")
    text = page.partition("```yaml")[2].partition("```")[0].replace("farm_store", "trial_battery")
    automation = yaml.safe_load(
        text.replace(" number.", " input_number.").replace(" select.", " input_select.")
    )
    return {
        "automation": [automation],
        "input_select": {"inverter_mode": {"options": list(automation["variables"]["modes"].values())}},
        "input_number": {"inverter_forced_power": {"min": 0, "max": 10_000}},
    }


@contextmanager
def running(python: Path, folder: Path) -> Iterator[tuple[httpx.Client, HomeAssistant]]:
    """A client with a long-lived token, and the same as settings."""
    port = free_port()
    own = {
        "time_zone": "Europe/Vienna",
        "latitude": 48.2,
        "longitude": 16.4,
        "country": "AT",
        "name": "Trial",
    }
    settings: dict[str, Any] = {
        "homeassistant": own,
        "http": {"server_host": "127.0.0.1", "server_port": port},
    }
    settings |= {name: {} for name in ("api", "config", "energy", "onboarding", "recorder", "sensor")}
    settings |= manuals_automation()
    folder.mkdir(parents=True)
    (folder / "configuration.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    url = f"http://127.0.0.1:{port}"
    with (
        (folder / "output.log").open("w") as log,
        subprocess.Popen(
            [python, "-m", "homeassistant", "--skip-pip", "-c", folder], stdout=log, stderr=log
        ) as process,
        httpx.Client(base_url=url, trust_env=False, timeout=300) as http,
    ):
        try:
            eventually(lambda: _answer(http, "/api/onboarding"), START_SECONDS, 1)
            user = {
                "client_id": url,
                "name": "Trial",
                "username": "trial",
                "password": "trial",
                "language": "en",
            }
            code = http.post("/api/onboarding/users", json=user).json()["auth_code"]
            grant = {"grant_type": "authorization_code", "code": code, "client_id": url}
            token = http.post("/auth/token", data=grant).json()["access_token"]
            with Client(HomeAssistant.model_validate({"url": url, "token": token})) as client:
                token = client.ask("auth/long_lived_access_token", client_name="trial", lifespan=1)
                with suppress(ServiceError):  # or it goes back to its usual port after five minutes
                    client.ask("http/config/promote")
            http.headers["Authorization"], os.environ["HA_TOKEN"] = f"Bearer {token}", token
            eventually(lambda: http.get("/api/config").json()["state"] == "RUNNING", START_SECONDS, 1)
            print(f"Home Assistant {http.get('/api/config').json()['version']}", flush=True)
            yield http, HomeAssistant.model_validate({"url": url, "token": token})
        finally:
            process.terminate()


def _answer(http: httpx.Client, path: str) -> Any:
    with suppress(httpx.HTTPError):
        return http.get(path).raise_for_status().json()
    return None


def seed(settings: HomeAssistant) -> dict[str, pd.Series]:
    """Fills the Energy dashboard with past hours in Wh, and returns the true kW of the home and its roof."""
    hours = pd.date_range(end=pd.Timestamp.now("UTC").floor("h"), periods=24 * DAYS + 1, freq="h")[:-1]
    home = pd.Series(
        1 + 0.6 * np.sin(hours.hour / 4) ** 2 + np.random.default_rng(0).random(len(hours)) / 5, hours
    )
    solar = pd.Series(4 * np.sin(np.pi * (hours.hour - 5) / 12), hours).clip(0)
    with Client(settings) as client:
        for name, kw in {"grid_in": home - solar, "grid_out": solar - home, "roof": solar}.items():
            metadata = {"statistic_id": f"sensor.{name}", "source": "recorder", "name": None, "has_sum": True}
            metadata |= {"mean_type": 0, "unit_class": "energy", "unit_of_measurement": "Wh"}
            sums = 9e6 + 1000 * kw.clip(0).cumsum()
            rows = [
                {"start": start.isoformat(), "state": total, "sum": total} for start, total in sums.items()
            ]
            client.ask("recorder/import_statistics", metadata=metadata, stats=rows)
        grid = {"stat_energy_from": "sensor.grid_in", "stat_energy_to": "sensor.grid_out"}
        sources = [{"type": "grid", "cost_adjustment_day": 0} | grid]
        sources += [{"type": "solar", "stat_energy_from": "sensor.roof"}]
        client.ask("energy/save_prefs", energy_sources=sources)
        eventually(
            lambda: client.rows(["sensor.roof"], "hour", hours[-1].timestamp(), time.time())["sensor.roof"],
            60,
        )
    return {"home": home[1:], "solar": solar[1:]}


def readings(site: Path, series: str) -> pd.Series:
    query = "from core_readings where series = ? and value is not null order by starts_at"
    return Project.open(site).warehouse.frame(query, [series]).set_index("starts_at")["value"]


def try_history(settings: HomeAssistant, site: Path) -> None:
    truth, month = seed(settings), f"{pd.Timestamp.now('UTC').replace(day=1) - pd.Timedelta(days=2):%Y-%m}"
    energy_pipeline("init", site, "--home-assistant", settings.url)
    print(f"A backtest of {month}: {energy_pipeline('backfill', site, '--from', month, '--to', month)}")
    for name, kw in truth.items():
        found = readings(site, name)
        print(
            f"{name}: {len(found):,} of {len(kw):,} hours, off by at most {(found - kw).abs().max():.1g} kW"
        )
    print(
        Project.open(site)
        .warehouse.frame("select series, nrmse from out_metrics order by 1")
        .to_string(index=False)
    )


def try_discovery(http: httpx.Client, site: Path, broker: Mosquitto) -> None:
    flow = http.post("/api/config/config_entries/flow", json={"handler": "mqtt"}).json()
    answers = {"broker": "127.0.0.1", "port": broker.port}
    fields = {field["name"] for field in flow["data_schema"]}
    answers |= (
        {"other_settings": {"set_ca_cert": "off", "set_client_cert": False}}
        if "other_settings" in fields
        else {}
    )
    done = http.post(f"/api/config/config_entries/flow/{flow['flow_id']}", json=answers).json()
    assert done.get("type") == "create_entry", done
    plan = {"forecast": "day_ahead", "battery": {"capacity_kwh": 10, "power_kw": 5}}
    added = {
        "tariff": {"import": 0.3, "export": 0.07},
        "plan": plan,
        "publish": {"mqtt": {"url": broker.url}},
    }
    with (site / "site.yaml").open("a", encoding="utf-8") as file:
        file.write(yaml.safe_dump(added))

    def sensors() -> dict[str, dict[str, Any]]:
        states = http.get("/api/states").json()
        return {each["entity_id"]: each for each in states if each["entity_id"].startswith("sensor.trial_")}

    def unavailable() -> int:
        return sum(each["state"] == "unavailable" for each in sensors().values())

    def inverter() -> list[str]:
        names = "input_select.inverter_mode", "input_number.inverter_forced_power"
        return [http.get(f"/api/states/{name}").json()["state"] for name in names]

    with Service(site) as service:
        eventually(lambda: len(sensors()) > 1 and not unavailable(), 300, 1)
        for name, each in sorted(sensors().items()):
            unit, values = (each["attributes"].get(key, "") for key in ("unit_of_measurement", "values"))
            print(f"  {name}: {each['state']} {unit}, and {len(values)} values to come")
        energy_pipeline("replan", site, "--state", "battery=0%")
        time.sleep(10)
        print(f"An empty battery is to {sensors()['sensor.trial_battery_setpoint']['state']}: {inverter()}")
        service.kill()
        eventually(lambda: unavailable() == len(sensors()), 60)
        time.sleep(1)
        print(f"After a kill, all are unavailable: {inverter()}", flush=True)


def try_five_minutes(http: httpx.Client, settings: HomeAssistant, site: Path, minutes: int) -> None:
    """A counter and a power sensor that both show 3.6 kW."""
    values = [{"entity": f"sensor.{name}", "series": name} for name in ("counter", "power")]
    source = {"home_assistant": {"url": settings.url, "token": "$HA_TOKEN"}, "values": values}
    keys = {"name": "Minutes", "timezone": "UTC", "step": "5min", "series": {"*": {"kind": "demand"}}}
    site.mkdir()
    (site / "site.yaml").write_text(yaml.safe_dump(keys | {"readings": [source]}), encoding="utf-8")
    began = time.time()
    while time.time() < began + 60 * minutes:
        http.post(
            "/api/states/sensor.counter", json={"state": f"{time.time() - began:.1f}", "attributes": METER}
        )
        http.post("/api/states/sensor.power", json={"state": "3600", "attributes": POWER})
        time.sleep(1)
    energy_pipeline("run", site)
    for name in ("counter", "power"):
        print(f"Five-minute readings of a {name} at 3.6 kW: {readings(site, name).round(2).tolist()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path)
    parser.add_argument("--minutes", type=int, default=11, help="for which live sensors are fed")
    parser.add_argument("--folder", type=Path, help="keep everything in this folder")
    given = parser.parse_args()
    install_requirements(given.python)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.folder or Path(scratch)
        with Mosquitto(folder / "broker") as broker, running(given.python, folder / "ha") as (http, settings):
            try_history(settings, folder / "site")
            try_discovery(http, folder / "site", broker)
            try_five_minutes(http, settings, folder / "minutes", given.minutes)


if __name__ == "__main__":
    main()
