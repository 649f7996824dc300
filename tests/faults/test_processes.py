"""Whole runs in real processes. benchmarks/kills.py and full_disk.py try many more moments."""

from dataclasses import replace

import dagster as dg
import pytest

from benchmarks import faults
from energy_pipeline.backup.restoring import restore
from energy_pipeline.backup.saving import back_up
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.findings.run_log import KILLED
from energy_pipeline.forecasting.training.archive import is_intact


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    project = faults.small_site(tmp_path_factory.mktemp("site"))
    faults.backfill(project).finish()
    return project


@pytest.fixture
def project(undisturbed, tmp_path):
    return replace(undisturbed, home=tmp_path / "home")


def failures(project):
    with open_instance(project) as instance:
        runs = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]), ascending=True)
        kind = dg.DagsterEventType.RUN_FAILURE
        return [instance.all_logs(run.run_id, of_type=kind)[0].dagster_event for run in runs]


def test_a_backfill_that_is_starved_of_disk_and_killed_ends_as_an_undisturbed_one(project, undisturbed):
    for limit, place, moment in (
        (20_000, "dagster", "models/*/*/*.npz"),
        (1_000_000, "warehouse.duckdb", "plan"),
    ):
        child = faults.backfill(project, limit=limit)
        assert child.wait() == 1
        assert f"Error: {project.home / place}: cannot be written, because the disk is full" in child.output
        assert "Traceback" not in child.output
        child = faults.backfill(project)
        assert child.until_there_is(moment), child.output
        child.kill()
    before = faults.finished(project)
    assert before["models"] and before["out_forecasts"] and before["out_plan_summaries"]

    faults.backfill(project).finish()
    faults.assert_same_tables(project, faults.tables(undisturbed))
    faults.assert_only_the_rest_was_done(project, before)
    assert faults.leftovers(project) == []
    killed, starved, killed_again = failures(project)
    assert killed.message == killed_again.message == KILLED
    error = starved.job_failure_data.error
    assert "the disk is full" in error.message and not error.stack and not error.cause


def test_a_live_run_a_backfill_a_materialization_and_a_backup_at_once_double_no_row(
    project, undisturbed, tmp_path
):
    children = faults.three_at_once(project)
    children[1].until_there_is("plan")
    back_up(project.home, project.site.name, tmp_path / "backup.zip")
    for child in children:
        child.finish()
    restore(restored := replace(project, home=tmp_path / "restored"), tmp_path / "backup.zip")
    models = restored.warehouse.frame("from core_models")["file"]
    assert len(models) and all(is_intact(restored.home / "models" / file) for file in models)

    assert faults.doubled(project) == faults.doubled(restored) == []
    last_month = f"from out_forecasts where month = '{faults.month(1)}-01' and not live order by all"
    together, alone = (p.warehouse.frame(last_month) for p in (project, undisturbed))
    assert len(together) > 600
    assert len(together.merge(alone, on=["series", "issued_at", "starts_at", "mean"])) == len(together)
    assert faults.leftovers(project) == []
    assert failures(project) == []
