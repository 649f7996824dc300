import json
import socket

import pandas as pd
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.connector import ServiceError
from energy_pipeline.ingest.sources.open_meteo.client import Client, api_url
from energy_pipeline.ingest.sources.open_meteo.replies import hourly_table
from energy_pipeline.site.services import OpenMeteo

DAY = pd.Timestamp("2025-03-30", tz="UTC")


def fetch(url, pauses, **settings):
    client = Client(OpenMeteo(url=url, **settings), 52.5, 13.4, sleep=pauses.append)
    return client.hourly("forecast", ["wind_speed_10m"], DAY, DAY + pd.Timedelta(hours=5))


def error_reply(status, reason):
    return status, {"error": True, "reason": reason}


def reply(times=("2025-01-10T00:00",), values=(36,), unit="km/h", offset=0):
    hourly = {"time": list(times), "wind": list(values)}
    return {"utc_offset_seconds": offset, "hourly_units": {"wind": unit}, "hourly": hourly}


def test_transient_failures_are_retried_with_growing_pauses(server):
    server.failures = [(503, "<html>busy"), (None, ""), (200, '{"hourly": ')]
    pauses = []
    assert fetch(server.url, pauses)["wind_speed_10m"].tolist() == [5] * 6
    assert pauses == [1, 2, 4]


def test_minutely_limit_is_waited_out(server):
    server.failures = [error_reply(429, "Minutely API request limit exceeded.")]
    pauses = []
    assert len(fetch(server.url, pauses)) == 6
    assert pauses == [60]


@pytest.mark.parametrize(("status", "reason"), [(429, "Daily API request limit exceeded"), (400, "Bad date")])
def test_permanent_error_gives_its_reason_and_is_not_retried(server, status, reason):
    server.failures = [error_reply(status, reason)]
    with pytest.raises(ServiceError, match=reason):
        fetch(server.url, [])
    assert len(server.requests) == 1


def test_server_that_never_answers_times_out(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("energy_pipeline.ingest.sources.open_meteo.client.ATTEMPTS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ServiceError, match="ReadTimeout"):
        fetch(f"http://127.0.0.1:{silent.getsockname()[1]}", [], timeout="1s")


def test_key_comes_from_the_environment_and_stays_out_of_messages(server, monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", "s3cret")
    server.failures = [error_reply(400, "The key s3cret is invalid")]
    with pytest.raises(ServiceError, match="is invalid") as raised:
        fetch(server.url, [])
    assert server.requests[0]["apikey"] == "s3cret"
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("api", "paid", "expected"),
    [
        ("forecast", False, "https://api.open-meteo.com/v1/forecast"),
        ("previous-runs", False, "https://previous-runs-api.open-meteo.com/v1/forecast"),
        ("archive", True, "https://customer-archive-api.open-meteo.com/v1/archive"),
    ],
)
def test_each_public_api_has_its_own_host(api, paid, expected):
    assert api_url(api, None, paid=paid) == expected


def test_reply_is_brought_to_utc_and_metres_a_second():
    table = hourly_table(reply(offset=34200), ["wind"])
    assert table["wind"].to_dict() == {pd.Timestamp("2025-01-09 14:30", tz="UTC"): pytest.approx(10)}


@pytest.mark.parametrize(
    "broken",
    [
        [],
        {"hourly": {}},
        reply(unit="kn"),
        reply(values=["fast"]),
        reply(values=[1, 2]),
        reply(times=["soon"]),
        reply(times=["2025-01-10T00:00"] * 2, values=[1, 2]),
    ],
)
def test_malformed_reply_is_a_service_error(broken):
    with pytest.raises(ServiceError, match="the reply"):
        hourly_table(broken, ["wind"])


def test_recorded_reply_is_read(shared):
    recorded = json.loads((shared / "open-meteo" / "previous_runs.json").read_text())
    table = hourly_table(recorded, ["temperature_2m_previous_day2"])
    assert table.loc["2026-10-02 01:00Z", "temperature_2m_previous_day2"] == 14.2


def test_one_line_turns_the_service_on_or_off(make_project):
    assert make_project(open_meteo=True, latitude=1, longitude=2).site.open_meteo == OpenMeteo()
    assert make_project(open_meteo=False).site.open_meteo is None


@pytest.mark.parametrize(
    ("section", "message"),
    [
        (True, "latitude and longitude"),
        ("always", "write true, false"),
        ({"url": "localhost:8080"}, "address alone"),
        ({"ulr": "http://localhost"}, 'Did you mean "url"'),
    ],
)
def test_bad_section_is_explained(make_project, section, message):
    with pytest.raises(InputError, match=message):
        make_project(open_meteo=section)
