"""Runs that are queued, stopped and taken up again."""

import signal
import subprocess
import sys
import time

import dagster as dg
import pandas as pd
import pytest

from energy_pipeline.defs.assembly import rebuild_job
from energy_pipeline.defs.instance import SiteInstance
from energy_pipeline.defs.launch import open_instance, run
from energy_pipeline.defs.runs import issue_tags
from energy_pipeline.findings.run_log import STOPPED
from tests.made_up import demand, forecasts, hours, replay, utc, write_site

TIMES = hours("2023-01-01", "2023-04-05")
READINGS = pd.DataFrame({"home": demand(TIMES)}, TIMES)


@pytest.mark.parametrize(
    "interrupted",
    ["assets.clusters.cluster_batch", "assets.training.fit_batch", "assets.forecasts.forecast_batch"],
)
def test_a_stopped_run_resumes_although_another_has_read_new_files_since(tmp_path, monkeypatch, interrupted):
    def stop(_batch):
        raise dg.DagsterExecutionInterruptedError

    project = write_site(tmp_path / "site", READINGS, effort="fast")
    arguments = str(project.site.file), str(project.home), "2023-01", "pipeline", ""
    job = dg.build_reconstructable_job(rebuild_job.__module__, "rebuild_job", arguments)
    month = {"dagster/partition": "2023-03"}
    with open_instance(project) as instance:
        with monkeypatch.context() as patch:
            patch.setattr(f"energy_pipeline.defs.{interrupted}", stop)
            stopped = dg.execute_job(job, instance, tags=month)
        assert not stopped.success

        write_site(tmp_path / "site", READINGS + 1, effort="fast")
        run(project, utc("2023-02-10"))
        assert list((project.home / "work").iterdir()) == []
        again = dg.ReexecutionOptions.from_failure(stopped.run_id, instance)
        resumed = dg.execute_job(job, instance, tags=month, reexecution_options=again, raise_on_error=True)
    assert "raw_tables" not in {event.step_key for event in resumed.get_step_success_events()}

    replay(expected := write_site(tmp_path / "expected", READINGS + 1, effort="fast"), "2023-03")
    pd.testing.assert_frame_equal(forecasts(project, "month = '2023-03-01'"), forecasts(expected))


def test_a_live_run_starts_at_once_and_any_other_joins_the_queue(tmp_path, ui_of, monkeypatch):
    ui, launched = ui_of(write_site(tmp_path / "site", READINGS[:48])), []
    monkeypatch.setattr(
        ui.instance.run_launcher, "launch_run", lambda given: launched.append(given.dagster_run)
    )
    with ui.workspace() as workspace:
        request = workspace.create_request_context()
        [repository] = request.code_locations[0].get_repositories().values()
        job, statuses = repository.get_full_job("pipeline"), []
        for tags in ({}, issue_tags(utc("2023-01-02"), live=False), issue_tags(utc("2023-01-02"), live=True)):
            made = ui.instance.add_run(
                dg.DagsterRun(
                    "pipeline",
                    tags=tags,
                    remote_job_origin=job.get_remote_origin(),
                    job_code_origin=job.get_python_origin(),
                )
            )
            ui.instance.submit_run(made.run_id, request)
            statuses.append(ui.instance.get_run_by_id(made.run_id).status.value)
    assert (statuses, [each.run_id for each in launched]) == (["QUEUED", "QUEUED", "STARTING"], [made.run_id])


def test_sigterm_ends_a_run_without_a_traceback(tmp_path):
    project = write_site(tmp_path, READINGS)
    command = [
        sys.executable,
        "-m",
        "energy_pipeline",
        "backfill",
        tmp_path,
        "--from",
        "2023-02",
        "--to",
        "2023-04",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not project.warehouse.path.exists():
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        said = process.stderr.read()
    assert process.returncode == 1
    assert STOPPED in said and "Traceback" not in said
    with open_instance(project) as instance:
        assert [each.is_finished for each in instance.get_runs()] == [True]


@pytest.mark.parametrize("name", ["site [2024]", "no. #1, 100%25"])
def test_a_home_whose_path_looks_like_a_glob_or_a_url_keeps_its_dagster_yaml(tmp_path, monkeypatch, name):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    project = write_site(tmp_path / name, READINGS, effort="fast")
    run(project, utc("2023-03-02"))
    with (
        open_instance(project) as instance,
        dg.DagsterInstance.from_config(instance.root_directory) as for_the_ui,
    ):
        assert isinstance(for_the_ui, SiteInstance) and not for_the_ui.telemetry_enabled
        assert [each.is_success for each in for_the_ui.get_runs()] == [True]
    assert len(forecasts(project)) and (project.home / "dagster/history/runs.db").exists()
    assert {path.name for path in tmp_path.iterdir()} == {name, "cache"}
