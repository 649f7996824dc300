"""The webhook, against a server on this machine."""

import json
import logging
import socket
from contextlib import suppress
from dataclasses import replace

import dagster as dg
import pytest
from click.testing import CliRunner

from energy_pipeline.api.attending import attending
from energy_pipeline.cli.main import main
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.errors import ArgumentError, FullDiskError, InputError
from energy_pipeline.findings import webhook
from energy_pipeline.findings.alerts import tell_webhook
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.findings.services import notify
from energy_pipeline.site.webhook import service_at
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.records import finish

HOSTILE = "<!channel> @everyone <at>ann</at> *b* _i_ [go](x) <b>&"


def stopped(name):
    return Finding("freshness", name, "It has stopped.")


def stand(project, *findings):
    with project.warehouse.transaction() as db:
        replace_findings(db, "checks", findings, "freshness")
        finish(db, "checks", "freshness", "checked")


def news(project, receiver):
    receiver.messages.clear()
    tell_webhook(project)
    return [found["subject"] for told in receiver.messages for found in told["checks"]]


def fail_with(instance, error):
    @dg.asset
    def readings():
        raise error

    return dg.materialize([readings], instance=instance, raise_on_error=False).run_id


def test_a_failed_command_is_reported_once_and_the_address_is_stored_nowhere(
    make_project, receiver, monkeypatch
):
    monkeypatch.setenv("ALERT_URL", receiver.url)
    project = make_project(webhook="$ALERT_URL")  # whose meter.csv does not exist
    result = CliRunner().invoke(main, ["run", str(project.site.folder)], catch_exceptions=False)
    with open_instance(project) as instance:
        run_maintenance(project, instance)
        [run] = instance.get_runs()

    [told] = receiver.messages
    assert result.exit_code == 1
    assert (told["event"], told["site"], told["run_id"]) == ("run_failed", "Test site", run.run_id)
    assert "meter.csv" in told["error"]
    assert told["error"] in result.output
    assert told["text"] == f"Test site: a run failed.\n{told['error']}"
    assert not [file for file in project.home.rglob("*") if file.is_file() and b"s3cr3t" in file.read_bytes()]


def test_the_same_failure_is_told_once_until_a_run_ends_well(make_project, receiver):
    project = make_project(webhook=receiver.url)
    for error in ["no file", "no file", "no column", None, "no column"]:
        with suppress(InputError), attending(project, live=True):
            if error:
                raise InputError(error)
    assert [told["error"] for told in receiver.messages] == ["no file", "no column", "no column"]


def test_each_error_or_warning_is_told_once_until_it_has_closed(make_project, receiver):
    project = make_project(webhook=receiver.url)
    barn, mill = stopped("barn"), stopped("mill")
    for findings, told in [
        ([barn, replace(mill, severity="notice")], ["barn"]),
        ([replace(barn, cause="It has stopped for longer.")], []),
        ([barn, mill], ["mill"]),
        ([], []),
        ([barn], ["barn"]),
    ]:
        stand(project, *findings)
        assert news(project, receiver) == told
    [message] = receiver.messages
    assert (message["event"], message["error"]) == ("check_failed", None)
    assert message["checks"] == [{"check": "freshness", "subject": "barn", "finding": "It has stopped."}]


def test_an_upgrade_does_not_tell_again_what_was_told(make_project, receiver):
    project = make_project(webhook=receiver.url)
    earlier = {"format": 1, "failing": {"freshness": {"barn": True}}}
    (project.folder() / "failing_checks.json").write_text(json.dumps(earlier))
    assert news(project, receiver) == []  # the daemon's chores come before the first run
    stand(project, stopped("barn"), stopped("mill"))
    assert news(project, receiver) == ["mill"]
    stand(project)
    assert news(project, receiver) == []
    stand(project, stopped("barn"))
    assert news(project, receiver) == ["barn"]


def test_the_text_of_plain_json_mentions_nobody_and_its_fields_are_unchanged(make_project, receiver):
    project = make_project(webhook=receiver.url)
    stand(project, stopped(HOSTILE), stopped("school_roof"))
    assert sorted(news(project, receiver)) == [HOSTILE, "school_roof"]
    text = receiver.messages[0]["text"]
    assert "&lt;!channel&gt;" in text and "&lt;b&gt;&amp;" in text and "school_roof" in text
    assert not [markup for markup in ("<", "@everyone", "*b*", "_i_", "](") if markup in text]


@pytest.mark.parametrize(("scheme", "field"), [("ntfy", "message"), ("mmost", "text")])
def test_a_service_gets_the_text_in_its_own_form_and_again_only_if_it_could_not_take_it(
    make_project, receiver, caplog, scheme, field
):
    project = make_project(webhook=f"{scheme}://127.0.0.1:{receiver.server_port}/s3cr3t")
    stand(project, stopped(HOSTILE))
    with caplog.at_level(logging.DEBUG):
        for receiver.status in (503, 404, 200):
            tell_webhook(project)
    assert len(receiver.messages) == 2 and "status 404" in caplog.text and "s3cr3t" not in caplog.text
    text = receiver.messages[0][field]
    assert text.startswith("Test site: something needs attention.")
    assert (HOSTILE in text, "@everyone" in text) == (scheme == "ntfy",) * 2


@pytest.mark.parametrize(
    ("url", "service", "markup"),
    [
        (
            "https://a.logic.azure.com/workflows/ab/triggers/manual/paths/invoke?api-version=1&sig=cd",
            "Power Automate",
            "<at>",
        ),
        ("https://hooks.slack.com/services/T1/B2/c3", "Slack", "<!channel"),
        (f"https://discord.com/api/webhooks/{'1' * 18}/{'a' * 64}", "Discord", "@everyone"),
        ("https://ntfy.sh/topic", "ntfy", '"checks"'),
        ("https://ntfy.example.org/topic", "ntfy", '"checks"'),
    ],
)
def test_a_services_own_address_is_recognised(monkeypatch, url, service, markup):
    """No request leaves this process."""
    import requests

    sent = []

    def answer(adapter, request, **options):
        sent.append(request)
        response = requests.Response()
        response.status_code, response._content = 200, b"ok"
        return response

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", answer)
    assert service in str(service_at(url).service_name)
    assert notify(service_at(url), f"Stopped {HOSTILE}", is_failure=False) == 200
    [request] = sent
    body = json.dumps(json.loads(request.body), ensure_ascii=False)
    assert request.url.split("/")[2] == url.split("/")[2]
    assert "Stopped" in body and markup not in body and '"mention"' not in body


def test_a_message_that_the_server_could_not_take_is_sent_later(make_project, receiver, caplog):
    project, receiver.status = make_project(webhook=receiver.url), 503
    with open_instance(project) as instance, caplog.at_level(logging.INFO):
        stand(project, stopped("barn"))
        first = fail_with(instance, ZeroDivisionError("by zero"))
        second = fail_with(instance, InputError("No such file."))
        run_maintenance(project, instance)
        receiver.status, receiver.messages = 200, []
        run_maintenance(project, instance)
        run_maintenance(project, instance)

    assert [(told["run_id"], told["error"], len(told["checks"])) for told in receiver.messages] == [
        (first, "ZeroDivisionError: by zero", 1),
        (second, "No such file.", 0),
    ]
    assert "s3cr3t" not in caplog.text


@pytest.mark.parametrize(
    ("fault", "cause", "again"),
    [
        ("silent", "no answer", False),
        ("gone", "status 404", False),
        ("closed", "reached", True),
        ("unset", "ALERT_URL", True),
    ],
)
def test_a_dead_webhook_is_only_a_warning(make_project, receiver, monkeypatch, caplog, fault, cause, again):
    monkeypatch.setattr(webhook, "TIMEOUT_SECONDS", 0.2 if fault == "silent" else 5)
    monkeypatch.delenv("ALERT_URL", raising=False)
    receiver.status = 404 if fault == "gone" else None
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        urls = {"closed": f"http://127.0.0.1:{deaf.getsockname()[1]}/s3cr3t", "unset": "${ALERT_URL}"}
        site = make_project(webhook=urls.get(fault, receiver.url)).site
        assert webhook.post(site.webhook, {"text": "Hello"}) is not again
    assert cause in caplog.text
    assert "s3cr3t" not in caplog.text + repr(site) + site.model_dump_json(include={"webhook"})


def test_a_failure_that_dagster_could_not_record_is_reported_too(make_project, receiver):
    for error in (OSError(5, "Input/output error"), FullDiskError("Full."), ArgumentError("A typo.")):
        with pytest.raises(type(error)), attending(make_project(webhook=receiver.url), live=True):
            raise error
    told = [(message["run_id"], message["error"]) for message in receiver.messages]
    assert told == [(None, "OSError: [Errno 5] Input/output error"), (None, "Full.")]


def test_a_failure_that_nothing_could_record_is_told_at_once_and_leaves_the_site_red(
    make_project, receiver, monkeypatch
):
    def refuse(path):
        raise FullDiskError("Full.")

    project = make_project(webhook=receiver.url)
    monkeypatch.setattr("energy_pipeline.findings.run_log.replacing", refuse)
    with pytest.raises(FullDiskError), attending(project, live=True):
        refuse(None)
    assert [message["error"] for message in receiver.messages] == ["Full."]
    assert RunLog(project.home).read().failures


@pytest.mark.parametrize(
    "given",
    ["hooks.example/s3cr3t", "ftp://localhost/s3cr3t", "http://localhost:s3cr3t", "slak://s3cr3t", "$"],
)
def test_a_wrong_address_is_explained_and_not_shown(make_project, given):
    with pytest.raises(InputError, match=r"line \d+: webhook: give an http") as raised:
        make_project(webhook=given)
    assert "s3cr3t" not in str(raised.value)
