"""`status`, the report and the webhook say the same of one site, and never more than is so."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.api.attending import attending
from energy_pipeline.cli.main import main
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.errors import InputError
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.web.publish import publish
from energy_pipeline.web.verdict import update_report
from tests.made_up import demand, hours, write_site

WELL = "Nothing needs attention"
KILLED_RUN = """
import os, sys
from energy_pipeline.api.attending import attending
from energy_pipeline.cli.commands import status
from energy_pipeline.findings import updating
from energy_pipeline.project import Project
assert not {"dagster", "great_expectations", "apprise"} & sys.modules.keys()
with attending(Project.open(sys.argv[1]), live=True):
    os._exit(9)
"""


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def status(project):
    result = command("status", project.site.folder, "--json")
    return result.exit_code, [finding["kind"] for finding in json.loads(result.stdout)["findings"]]


def report(project):
    return (project.home / "report.html").read_text()


def succeed(project, *, live=True):
    with attending(project, live=live):
        publish(project)


def test_a_site_that_has_never_run_is_not_green_and_is_left_untouched(make_project):
    assert status(project := make_project()) == (2, ["never_run"])
    assert not project.home.exists()


def test_a_broken_site_file_or_warehouse_still_gives_json(make_project):
    succeed(project := make_project())
    project.warehouse.path.write_bytes(b"not a database" * 1000)
    assert status(project) == (2, ["unreadable"])
    project.site.file.write_text("name: [")
    assert status(project) == (2, ["site_file"])


def test_a_run_that_a_broken_site_file_keeps_from_starting_has_failed(make_project):
    succeed(project := make_project())
    project.site.file.write_text("name: [")
    assert command("run", project.site.folder).exit_code == 1
    assert WELL not in report(project) and status(make_project()) == (2, ["run_failed"])


def test_only_a_live_run_makes_up_for_a_live_one_that_failed(make_project):
    succeed(project := make_project())
    assert status(project) == (0, []) and WELL in report(project)
    with pytest.raises(InputError), attending(project, live=True):
        raise InputError("<b>.csv is gone.")
    assert WELL not in report(project) and "&lt;b&gt;.csv is gone." in report(project)
    succeed(project, live=False)
    assert status(project) == (2, ["run_failed"])
    succeed(project)
    assert status(project) == (0, []) and WELL in report(project)


def test_a_killed_run_is_seen_at_once_and_one_under_way_is_not(make_project):
    succeed(project := make_project())
    with attending(project, live=True):
        assert status(project) == (0, [])
    assert subprocess.run([sys.executable, "-c", KILLED_RUN, project.site.folder]).returncode == 9
    assert status(project) == (2, ["run_failed"])
    succeed(project)
    assert status(project) == (0, [])


def test_live_runs_that_stop_coming_turn_the_site_red(make_project):
    succeed(project := make_project())
    with RunLog(project.home).changing() as runs:
        runs.live_at = datetime.now(UTC) - timedelta(hours=27)
    update_report(project.home)
    assert status(project) == (2, ["runs_stopped"]) and WELL not in report(project)


def test_one_finding_reaches_the_terminal_status_the_report_dagster_and_the_webhook(tmp_path, receiver):
    times = hours("2024-01-01", "2024-01-20")
    readings = pd.DataFrame({"home": demand(times) * (times < "2024-01-17")}, times)
    project = write_site(tmp_path, readings, models=["naive"], webhook=receiver.url)
    said = "It has read 0 for 72 hours"
    assert command("run", tmp_path, "--at", "2024-01-20T12:00").output.count(said) == 1

    warehouse = project.warehouse.path.read_bytes()
    result = command("status", tmp_path)
    assert (result.exit_code, project.warehouse.path.read_bytes() == warehouse) == (1, True)
    assert result.stdout.startswith("Made up: 1 warning.") and said in result.stdout
    assert said in report(project) and WELL not in report(project)
    with open_instance(project) as instance:
        [run] = instance.get_runs()
        events = [entry.dagster_event for entry in instance.all_logs(run.run_id) if entry.dagster_event]
    checks = [e.event_specific_data for e in events if e.event_type_value == "ASSET_CHECK_EVALUATION"]
    [failed] = [check for check in checks if not check.passed]
    assert said in failed.metadata["findings"].records[0].data["finding"]
    [told] = receiver.messages
    assert said in told["text"] and told["run_id"] == run.run_id
