"""The webhook, against a server on this machine."""

import logging
import socket

import dagster as dg
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.defs.maintenance import webhook
from energy_pipeline.defs.maintenance.commands import with_maintenance
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.defs.runs import LIVE_TAG
from energy_pipeline.errors import ArgumentError, FullDiskError, InputError


def run_with(instance, stale=(), *, live=True, error=None):
    """A small run whose freshness check fails for the `stale` series."""

    @dg.asset(check_specs=[dg.AssetCheckSpec("freshness", asset="readings")])
    def readings():
        rows = [dg.TableRecord({"subject": name, "finding": "It has stopped."}) for name in stale]
        metadata = {"failing_rows": dg.MetadataValue.table(rows)} if rows else {}
        yield dg.Output(None)
        yield dg.AssetCheckResult(passed=not stale, metadata=metadata)
        if error:
            raise error

    tags = {LIVE_TAG: "true"} if live else {}
    return dg.materialize([readings], instance=instance, tags=tags, raise_on_error=False).run_id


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


def test_a_check_is_reported_when_it_starts_to_fail_for_a_series(make_project, receiver):
    project = make_project(webhook=receiver.url)
    runs = [
        (["barn"], True, ["barn"]),
        (["barn"], True, []),
        ([], False, []),  # a replay does not judge freshness by the clock
        (["barn", "mill"], True, ["mill"]),
        ([], True, []),
        (["barn"], True, ["barn"]),
    ]
    with open_instance(project) as instance:
        for stale, live, news in runs:
            run_with(instance, stale, live=live)
            run_maintenance(project, instance)
            assert [found["subject"] for told in receiver.messages for found in told["checks"]] == news
            assert {told["event"] for told in receiver.messages} <= {"check_failed"}
            receiver.messages.clear()


def test_a_message_that_the_server_could_not_take_is_sent_later(make_project, receiver, caplog):
    project, receiver.status = make_project(webhook=receiver.url), 503
    with open_instance(project) as instance, caplog.at_level(logging.INFO):
        first = run_with(instance, ["barn"], error=ZeroDivisionError("by zero"))
        second = run_with(instance, ["barn"], error=InputError("No such file."))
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
        with pytest.raises(type(error)), with_maintenance(make_project(webhook=receiver.url)):
            raise error
    told = [(message["run_id"], message["error"]) for message in receiver.messages]
    assert told == [(None, "OSError: [Errno 5] Input/output error"), (None, "Full.")]


@pytest.mark.parametrize(
    "given", ["hooks.example/s3cr3t", "ftp://localhost/s3cr3t", "http://localhost:s3cr3t", "$"]
)
def test_a_wrong_address_is_explained_and_not_shown(make_project, given):
    with pytest.raises(InputError, match=r"line \d+: webhook: give an http") as raised:
        make_project(webhook=given)
    assert "s3cr3t" not in str(raised.value)
