import json
import re
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import yaml
from paho.mqtt import publish
from paho.mqtt.client import MQTTMessage

from benchmarks.local_servers import eventually
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.inbox.newest import newest_values
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources.mqtt import listener
from energy_pipeline.ingest.sources.mqtt.booking import Booker
from energy_pipeline.ingest.store import ingest
from tests.ingest.drafting import run
from tests.live.stored import findings, readings, stored_anywhere

START = int(time.time()) // 3600 * 3600 - 6 * 3600
BARN = {
    "topic": "tele/barn/SENSOR",
    "path": "ENERGY.Total",
    "series": "barn",
    "unit": "kWh",
    "cumulative": True,
}
PLAIN = {"topic": "barn/power", "series": "barn", "unit": "W"}


def tasmota(total, at=None, zone="Europe/Berlin"):
    stamp = {} if at is None else {"Time": f"{pd.Timestamp(at, unit='s', tz=zone):%FT%T}"}
    return json.dumps(stamp | {"ENERGY": {"Total": total, "Power": [40, 72]}})


def stamped(total, at):
    return json.dumps({"ts": at, "ENERGY": {"Total": total}})


@pytest.fixture
def site_with(make_project):
    def make(*values, series="*", **broker):
        source = {"mqtt": {"url": "mqtt://127.0.0.1:1"} | broker, "values": list(values)}
        return make_project(readings=[source], series={series: {"kind": "demand"}})

    return make


def book(project, messages, topic=BARN["topic"], has_waited=False, unheard_until=0, **flags):
    """`messages` are pairs of an arrival and a payload."""
    booker = Booker(project.site, project.site.readings[0])
    booker.unheard_until = unheard_until
    with Inbox.opened(project.home) as inbox:
        inbox.set_note(f"listening {project.site.readings[0].address}", time.time())
        for at, payload in messages:
            message = MQTTMessage(topic=topic.encode())
            message.payload, message.retain, message.dup = payload.encode(), "retain" in flags, "dup" in flags
            with inbox.writing(project.site.grid, at, durable=False) as writer:
                booker.book(writer, message, has_waited=has_waited)


def newest(project):
    found = newest_values(project.site, project.home)
    return {each.name: (each.at.timestamp(), each.value) for _, each in found}


@contextmanager
def listening(project):
    stop = threading.Event()
    thread = threading.Thread(target=listener.Listener(project, project.site.readings[0]).run, args=[stop])
    began = time.time()
    thread.start()
    try:
        with Inbox.opened(project.home) as inbox:
            query = (
                "select 1 from notes where name like 'connected%' and value > ? union select 1 from faults"
            )
            eventually(lambda: inbox.rows(query, began))
        yield
    finally:
        stop.set()
        thread.join()


def send(broker, payloads, topic=BARN["topic"], **options):
    publish.multiple(
        [(topic, payload, 1, False) for payload in payloads], "127.0.0.1", broker.port, **options
    )


@pytest.mark.parametrize("seconds", [10, 120, 300, 900])
def test_a_counter_gives_the_same_hours_however_often_it_sends(site_with, seconds):
    project, times = site_with(BARN), range(START - seconds + 7, START + 3 * 3600 + seconds, seconds)
    book(project, [(at, tasmota(4000 + 2 * (at - START) / 3600, at)) for at in times])
    assert readings(project, "barn").tolist() == pytest.approx([2, 2, 2])
    assert not readings(project, "barn", column="estimated").any()


def test_a_counters_rise_over_an_outage_is_kept_and_marked(site_with):
    project, times = (
        site_with(BARN),
        [*range(START, START + 3600, 60), *range(START + 9000, START + 14_500, 60)],
    )
    book(project, [(at, tasmota(4000 + 3 * (at - START) / 3600)) for at in times])
    assert readings(project, "barn").tolist() == pytest.approx([3] * 4)
    assert readings(project, "barn", column="estimated").tolist()[1:] == [True, True, False]


@pytest.mark.parametrize(("marks", "expected"), [(None, [1.5]), ("change", [1.5, 0, 0])])
def test_a_power_is_weighted_by_time_and_a_long_silence_is_a_gap_unless_it_sends_on_change(
    site_with, marks, expected
):
    project = site_with(PLAIN | {"marks": marks})
    samples = [
        *((s, "6000") for s in range(0, 900, 5)),
        *((s, "0") for s in range(900, 3601, 180)),
        (10_800, "1"),
    ]
    book(project, [(START + seconds, watts) for seconds, watts in samples], PLAIN["topic"])
    assert readings(project, "barn").tolist() == pytest.approx(expected)


def test_a_retained_message_a_repeat_and_a_clock_that_was_never_set_book_nothing(site_with):
    project = site_with(BARN)
    book(project, [(START, tasmota(10, START))])
    book(project, [(START + 50, tasmota(11))], retain=True)
    book(project, [(START + 60, tasmota(10, START)), (START + 70, tasmota(10))], dup=True)
    book(project, [(START + 80, tasmota(12))], has_waited=True)
    book(project, [(START + 90, tasmota(13, 9, "UTC"))])
    assert newest(project) == {"barn": (START, 10)}
    ingest(project)
    assert "never set" in findings(project, "source_failed")[0].cause
    book(project, [(START + 100, tasmota(14, START + 100))])
    ingest(project)
    assert (newest(project), findings(project, "source_failed")) == ({"barn": (START + 100, 14)}, [])


@pytest.mark.parametrize("zone", ["Etc/GMT+1", "Asia/Kolkata"])
def test_a_device_that_keeps_another_zone_is_dated_by_arrival(site_with, zone):
    book(project := site_with(BARN), [(START, tasmota(10, START, zone))])
    assert newest(project) == {"barn": (START, 10)}


def test_wildcards_name_series_and_those_that_are_not_listed_are_a_notice(site_with):
    project = site_with(BARN | {"topic": "tele/+/SENSOR", "series": "plug_{1}"}, series="plug_[ab]")
    for name in ("a", "b", "c"):
        book(project, [(START, tasmota(1)), (START + 1, '{"other": 1}')], f"tele/{name}/SENSOR")
    ingest(project)
    assert list(newest(project)) == ["plug_a", "plug_b"]
    assert [
        (f.severity, '"plug_c" is not listed' in f.cause) for f in findings(project, "source_failed")
    ] == [("notice", True)]


def test_a_wrong_path_is_a_finding_that_shows_the_message(site_with):
    book(project := site_with(BARN | {"path": "Energy.Total"}), [(time.time(), tasmota(318.2))])
    ingest(project)
    assert '{"ENERGY": {"Total": 318.2' in findings(project, "source_failed")[0].cause


DEVICES = {
    "tele/barn/SENSOR": tasmota(318.204),
    "tele/kitchen/SENSOR": tasmota(5.5),
    "shellypro3em-00aa11bb22cc/status/emdata:0": '{"id":0,"total_act":92110.75,"total_act_ret":73112.5}',
    "shellyplug-0011/events/rpc": '{"params":{"switch:0":{"aenergy":{"total":880.5}}}}',
    "dsmr/json": '{"electricity_delivered_1":"4210.5","electricity_delivered_2":"3977.25",'
    '"electricity_returned_1":"810.0","electricity_returned_2":"1950.5"}',
    "zigbee2mqtt/cellar/freezer": '{"energy":152.38,"power":46,"state":"ON"}',
}


def test_the_manuals_examples_read_their_devices_messages(site_with):
    manual = (Path(__file__).parents[2] / "docs/live.md").read_text(encoding="utf-8")
    found = {}
    for block in re.findall(r"```yaml\n(# (?:Tasmota|Shelly|DSMR|Zigbee).*?)```", manual, re.DOTALL):
        project = site_with(*yaml.safe_load(block)["values"])
        for topic, payload in DEVICES.items():
            book(project, [(START, payload)], topic)
        found |= {name: value for name, (_, value) in newest(project).items()}
    expected = {"barn": 318.204, "plug_kitchen": 5.5, "workshop": 92110.75, "dryer": 880.5, "house": 8187.75}
    assert found.items() >= (expected | {"house_export": 2760.5, "freezer": 152.38}).items()


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"topic": "tele/+/SENSOR"}, "must hold {1}"),
        ({"topic": "tele/#/SENSOR"}, "a whole level"),
        ({"unit": None, "cumulative": None}, "needs a unit"),
        ({"cumulative": False}, "must be a counter"),
        ({"paht": "x"}, 'Did you mean "path"'),
        ({"series": "total_demand"}, "worked out from others"),
    ],
)
def test_a_value_that_cannot_work_is_an_error_in_site_yaml(site_with, value, words):
    with pytest.raises(InputError, match=re.escape(words)):
        site_with(BARN | value)


def test_no_message_is_lost_or_counted_twice_while_the_listener_or_the_broker_is_away(site_with, broker):
    project = site_with(BARN, url=broker.url)
    messages = [stamped(500 + minute / 10, START + 60 * minute) for minute in range(241)]
    with listening(project):
        send(broker, messages[:60])
    send(broker, messages[60:120])
    broker.stop()
    broker.start()
    with listening(project):
        send(broker, messages[100:180])
        broker.stop()
        broker.start()
        send(broker, messages[180:])
        eventually(lambda: newest(project).get("barn") == (START + 14_400, 524))
    assert readings(project, "barn").tolist() == pytest.approx([6] * 4)


def test_a_message_is_not_acknowledged_unless_it_is_on_disk(site_with, broker, monkeypatch):
    project = site_with(BARN, url=broker.url)
    with listening(project):
        pass
    send(broker, [stamped(7, START)])
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Booker, "book", lambda *_, **__: 1 / 0)
        listener.Listener(project, project.site.readings[0]).run(threading.Event())
    with listening(project):
        assert eventually(lambda: newest(project)) == {"barn": (START, 7)}


@pytest.fixture
def guarded_broker(make_broker, tmp_path, monkeypatch):
    key, certificate, passwords = (tmp_path / name for name in ("key.pem", "ca.pem", "passwords"))
    names = [
        "-subj",
        "/CN=broker",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    with make_broker():  # or the test is skipped
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names],
            check=True,
            capture_output=True,
        )
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "energy", "pa55word"], check=True)
    monkeypatch.setenv("MQTT_PASSWORD", "pa55word")
    with make_broker(f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}") as broker:
        url = broker.url.replace("mqtt", "mqtts")
        broker.keys = {"url": url, "username": "energy", "password": "$MQTT_PASSWORD", "ca_file": "ca.pem"}
        broker.login = {
            "auth": {"username": "energy", "password": "pa55word"},
            "tls": {"ca_certs": str(certificate)},
        }
        yield broker


def test_tls_and_a_password_work_and_the_password_is_stored_nowhere(site_with, guarded_broker):
    project = site_with(BARN, **guarded_broker.keys)
    with listening(project):
        send(guarded_broker, [tasmota(41.5)], **guarded_broker.login)
        eventually(lambda: newest(project))
        ingest(project)
    assert "41.5" in run("sources", project.site.folder).stdout
    assert (findings(project, "source_failed", "source_silent"), stored_anywhere(project, "pa55word")) == (
        [],
        [],
    )


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"password": "other"}, "refused the connection"),
        ({"ca_file": None}, "not trusted"),
        ({"password": "$NONE"}, "NONE is not set"),
    ],
)
def test_a_refusal_is_a_finding_and_fails_the_sources_command(site_with, guarded_broker, wrong, words):
    project = site_with(BARN, **guarded_broker.keys | wrong)
    with listening(project):
        ingest(project)
    assert words in findings(project, "source_failed")[0].cause
    result = run("sources", project.site.folder)
    assert (result.exit_code, words in result.stdout) == (1, True)


def test_without_a_listener_that_is_the_finding(site_with):
    ingest(project := site_with(BARN))
    assert "serve" in findings(project, "source_failed")[0].remedy


def test_taking_out_one_of_two_counters_keeps_its_past_energy(site_with):
    day, night = (BARN | {"topic": topic} for topic in ("day", "night"))
    project = site_with(day, night)
    for topic, kw, phase in (("day", 1, 20), ("night", 2, 130)):
        times = range(START - 300 + phase, START + 3 * 3600 + 300, 300)
        book(project, [(at, tasmota(4000 + kw * (at - START) / 3600)) for at in times], topic)
    assert readings(project, "barn").tolist() == pytest.approx([3] * 3)
    assert (
        project.warehouse.frame("from raw_counter_states").checkpoint.notna().all()
    )  # so runs cost what is new
    assert readings(site_with(night | {"scale": 2}), "barn").tolist() == pytest.approx([5] * 3)


@pytest.mark.parametrize(("unheard_until", "expected"), [(0, [0, 0, 6]), (START + 9000, [2, 2, 2])])
def test_a_counter_that_sends_on_change_stood_still_only_if_someone_listened(
    site_with, unheard_until, expected
):
    project = site_with(BARN | {"marks": "change"})
    messages = [(START - 300 * i, tasmota(100 - 0.6 * i)) for i in (3, 2, 1, 0)] + [
        (START + 10_800, tasmota(106))
    ]
    book(project, messages, unheard_until=unheard_until)
    assert readings(project, "barn").tolist() == pytest.approx(expected)


def test_a_burst_from_a_device_in_another_zone_is_moved_as_its_other_messages_are(site_with):
    messages = [
        (START + seconds, tasmota(10 + seconds, START + seconds, "Etc/GMT+1")) for seconds in (0, 300, 301)
    ]
    book(project := site_with(BARN), messages)
    assert newest(project) == {"barn": (START + 301, 311)}


@pytest.mark.parametrize("typed", ["*S3CR", "!S3CR", "ab,S3CR"])
def test_an_error_in_site_yaml_does_not_quote_a_password(site_with, typed):
    file = site_with(BARN).site.file
    file.write_text(
        re.sub(
            r"mqtt:\n +url: (.*)", rf'mqtt: {{url: "\1", username: u, password: {typed} }}', file.read_text()
        )
    )
    result = run("sources", file)
    assert ("in quotes" in result.stderr, "S3CR" in result.output) == (True, False)
