"""One service, through its whole life: each start takes many seconds."""

import json
import signal
import time

import pandas as pd
import psutil
from paho.mqtt import publish, subscribe

from benchmarks.local_servers import Service, eventually
from energy_pipeline.findings.run_log import RunLog
from tests.ingest.drafting import run

START = int(time.time()) // 3600 * 3600 - 5 * 3600
PATIENCE = 240  # seconds, on a busy machine


def all_end(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return eventually(lambda: all(map(has_ended, processes)), 60)


def test_readings_flow_to_the_portal_while_parts_die_and_site_yaml_is_edited(make_project, broker, tmp_path):
    def site_with(*names):
        values = [{"topic": name, "path": "kwh", "series": name, "unit": "kWh"} for name in names]
        return make_project(
            readings=[{"mqtt": {"url": broker.url}, "values": values}],
            series={"*": {"kind": "demand"}},
            forecasts={},
            tariff={"import": 0.3},
            community={"sharing": "pro_rata", "members": {"ada": {"series": list(names)}}},
            publish={"mqtt": {"url": broker.url, "prefix": "site"}},
        )

    def send(name, hours):
        rows = [(name, json.dumps({"ts": START + 3600 * h, "kwh": 100 + 2 * h}), 1, False) for h in hours]
        publish.multiple(rows, "127.0.0.1", broker.port)

    def shown(name):
        months = {f"{pd.Timestamp(START + h * 3600, unit='s', tz='Europe/Berlin'):%Y-%m}" for h in (0, 3)}
        answers = [service.http.get(f"/api/v1/me/readings/{month}", headers=headers) for month in months]
        return [
            row["measured_kwh"] for a in answers if a.is_success for row in a.json() if row["meter"] == name
        ]

    def has_listened(times):
        return service.log.read_text().count("Listening to") >= times

    project = site_with("barn")
    run("members", tmp_path, "invite", "ada")
    headers = {"Authorization": f"Bearer {run('members', tmp_path, 'token', 'ada').stdout.strip()}"}
    with Service(tmp_path) as service:
        assert set(eventually(service.health, PATIENCE)) == {
            "listener",
            "publisher",
            "portal",
            "definitions",
            "daemon",
        }
        eventually(lambda: has_listened(1), PATIENCE)
        assert "running already" in run("serve", tmp_path, "--port", 0).stderr
        send("barn", range(3))
        eventually(lambda: shown("barn") == [2, 2], PATIENCE, 0.5)

        service.part("listener").kill()
        send("barn", [3])
        eventually(lambda: not service.health())
        assert eventually(service.health, PATIENCE)["listener"]["restarts"] == 1
        eventually(lambda: has_listened(2), PATIENCE)
        site_with("barn", "shed")
        eventually(lambda: has_listened(3), PATIENCE)
        send("shed", range(4))
        eventually(lambda: shown("shed") == shown("barn") == [2, 2, 2], PATIENCE, 0.5)

        processes = service.processes()
        service.process.terminate()
        assert (service.process.wait(PATIENCE), all_end(processes)) == (0, True)
        assert RunLog(project.home).read().failures == []
        assert subscribe.simple("site/status", hostname="127.0.0.1", port=broker.port).payload == b"offline"
        assert "Traceback" not in service.log.read_text()

        service.start()
        eventually(service.health, PATIENCE)
        processes = service.processes()
        service.process.send_signal(signal.SIGKILL)
        assert all_end(processes)
