"""The service under load, and under kills. It needs Mosquitto.

    python -m benchmarks.live load [--meters 1000] [--minutes 30]
    python -m benchmarks.live kills [--kills 20]

load: each meter sends its counter every ten seconds at QoS 1. It measures the listener's memory and CPU time,
and how long after each quarter-hour its readings are in the portal, and so in the warehouse.

kills: meters send stamped counters over MQTT, and intervals to the API, an hour of readings in each second.
Meanwhile all of the service's processes are killed again and again, and the broker is restarted. What was
acknowledged is then compared with the warehouse.
"""

import argparse
import itertools
import json
import random
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import yaml
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.commands import energy_pipeline
from benchmarks.local_servers import Mosquitto, Service, eventually
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.project import Project
from energy_pipeline.web.portal.logins import Login, Logins

STEP, PERIOD = 900, 10
COUNTER = {"topic": "tele/+/SENSOR", "path": "ENERGY.Total", "series": "meter_{1}", "unit": "kWh"}


def write_site(folder: Path, readings: list[dict[str, Any]], **keys: Any) -> Project:
    site = {"name": "Live", "timezone": "UTC", "step": "15min", "readings": readings}
    site |= {"series": {"*": {"kind": "demand"}}, **keys}
    (folder / "site.yaml").write_text(yaml.safe_dump(site), encoding="utf-8")
    return Project.open(folder)


def token_of(project: Project, name: str) -> dict[str, str]:
    with closing(Logins(project.home)) as logins:
        logins.invite(Login(name, name == "operator"))
        return {"Authorization": f"Bearer {logins.make_token(name, 'benchmark')}"}


@contextmanager
def sender(broker: Mosquitto) -> Iterator[Client]:
    """It sends again what the broker has not acknowledged."""
    client = Client(CallbackAPIVersion.VERSION2, "meters", clean_session=False)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def load(folder: Path, broker: Mosquitto, meters: int, minutes: float) -> None:
    names = [f"{number:04}" for number in range(meters)]
    community = {"sharing": "pro_rata", "members": {name: {"series": [f"meter_{name}"]} for name in names}}
    source = {"mqtt": {"url": broker.url}, "values": [COUNTER]}
    project = write_site(folder, [source], community=community, tariff={"import": 0.3})
    headers, delays = token_of(project, names[-1]), []  # the last meter to send in each round
    with Service(folder) as service, sender(broker) as client:
        eventually(lambda: service.health() and "Listening" in service.log.read_text(), 120)
        listener, began = service.part("listener"), -(-time.time() // PERIOD) * PERIOD
        end, cpu, megabytes, all_megabytes = began + 60 * minutes, sum(listener.cpu_times()[:2]), [], []

        def send() -> None:
            for count in range(int(60 * minutes / PERIOD) * meters):
                due, number = began + count * PERIOD / meters, count % meters
                time.sleep(max(due - time.time(), 0))
                energy = {"Total": round(5000 + (1 + number % 7) * (due - began) / 3600, 4), "Power": 112}
                payload = json.dumps({"Time": f"{pd.Timestamp(due, unit='s'):%FT%T}", "ENERGY": energy})
                client.publish(f"tele/{names[number]}/SENSOR", payload, qos=1)

        def is_shown(edge: float) -> bool:
            start = pd.Timestamp(edge - STEP, unit="s", tz="UTC")
            answer = service.http.get(f"/api/v1/me/readings/{start:%Y-%m}", headers=headers)
            return answer.is_success and any(pd.Timestamp(row["starts_at"]) == start for row in answer.json())

        threading.Thread(target=send).start()
        edge = (began + PERIOD) // STEP * STEP + 2 * STEP  # the end of the first whole interval
        while time.time() < end or edge < end - PERIOD:
            time.sleep(1)
            megabytes.append(listener.memory_info().rss / 1e6)
            with suppress(Exception):  # a run's process may end while it is looked at
                all_megabytes.append(sum(each.memory_info().rss for each in service.processes()) / 1e6)
            if time.time() > edge and is_shown(edge):
                delays.append(round(time.time() - edge))
                edge += STEP
        share = (sum(listener.cpu_times()[:2]) - cpu) / (time.time() - began)
    print(f"The listener: {share:.1%} of a core")
    print(f"  {megabytes[60]:.0f} MB after a minute, and {max(megabytes):.0f} MB at most")
    print(f"All parts: {np.median(all_megabytes):.0f} MB as a rule, {max(all_megabytes):.0f} MB at most")
    print(f"Seconds from an interval's end to the portal: {delays}")
    query = """
        select count(*) as intervals, max(abs(value - (1 + right(series, 4)::integer % 7))) as worst_error_kw
        from core_readings where series ^@ 'meter_'"""
    print(project.warehouse.frame(query).to_string(index=False))


def kills(folder: Path, broker: Mosquitto, count: int) -> None:
    push = {"push": True, "values": [{"series": "pump", "unit": "kWh"}]}
    project = write_site(folder, [{"mqtt": {"url": broker.url}, "values": [COUNTER]}, push])
    headers, chance, stop = token_of(project, "operator"), random.Random(0), threading.Event()
    start = int(time.time()) // STEP * STEP - 200 * 86_400
    sent: dict[str, list[float]] = {name: [] for name in ("meter_a", "meter_b", "meter_c", "pump")}
    receipts = []

    def send(client: Client) -> None:
        """Each counter's first reading gives no interval."""
        totals = dict.fromkeys("abc", 1000.0)
        for number in itertools.count():
            for name in totals:
                if number:
                    sent[f"meter_{name}"].append(kwh := round(chance.uniform(0.5, 1), 3))
                    totals[name] += kwh
                payload = json.dumps(
                    {"ts": start + number * STEP, "ENERGY": {"Total": round(totals[name], 3)}}
                )
                receipts.append(client.publish(f"tele/{name}/SENSOR", payload, qos=1).mid)
            if stop.wait(0.25):
                return

    def post(service: Service) -> None:
        """It sends a row until that is acknowledged."""
        while not stop.wait(0.25):
            row = {
                "series": "pump",
                "time": start + len(sent["pump"]) * STEP,
                "value": len(sent["pump"]) % 9 + 1,
            }
            while not _is_accepted(service, [row], headers):
                time.sleep(0.1)
            sent["pump"].append(row["value"])

    with Service(folder) as service, sender(broker) as client:
        acknowledged: list[int] = []
        client.on_publish = lambda _, __, number, *___: acknowledged.append(number)
        eventually(lambda: "Listening" in service.log.read_text(), 120)
        senders = [
            threading.Thread(target=send, args=[client]),
            threading.Thread(target=post, args=[service]),
        ]
        for thread in senders:
            thread.start()
        during_runs = _kill_again_and_again(service, broker, project, count)
        stop.set()
        for thread in senders:
            thread.join()
        eventually(lambda: len(acknowledged) >= len(receipts), 60)
        time.sleep(20)
        service.process.terminate()
        service.process.wait()
    energy_pipeline("run", folder)
    print(f"{count} kills, {during_runs} of them during a run. Broker restarts: {len(range(1, count, 4))}")
    for name, amounts in sent.items():
        query = "select value / 4 as kwh from core_readings where series = ? order by starts_at"
        stored = project.warehouse.frame(query, [name]).kwh.to_numpy()
        wrong = int((~np.isclose(stored, amounts)).sum()) if len(stored) == len(amounts) else "some"
        print(f"{name}: {len(amounts):,} intervals acknowledged, {len(stored):,} stored, {wrong} wrong")


def _kill_again_and_again(service: Service, broker: Mosquitto, project: Project, count: int) -> int:
    """Returns how many of the kills hit a run."""
    chance = random.Random(1)
    during_runs = 0
    for kill in range(count):
        eventually(lambda: "Listening" in service.log.read_text(), 120)
        time.sleep(chance.uniform(0, 20))
        during_runs += RunLog(project.home).is_any_under_way()
        service.kill()
        service.log.write_text("")
        service.start()
        if kill % 4 == 1:
            time.sleep(chance.uniform(0, 8))
            broker.stop()
            broker.start()
    return during_runs


def _is_accepted(service: Service, rows: list[dict[str, Any]], headers: dict[str, str]) -> bool:
    with suppress(httpx.HTTPError):
        return service.http.post("/api/v1/readings", json=rows, headers=headers).status_code == 202
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["load", "kills"])
    parser.add_argument("--meters", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--folder", type=Path, help="keep the site in this folder")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.folder or Path(scratch)
        with Mosquitto(folder / "broker") as broker:
            if given.what == "load":
                load(folder, broker, given.meters, given.minutes)
            else:
                kills(folder, broker, given.kills)


if __name__ == "__main__":
    main()
