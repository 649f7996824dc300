"""What is pruned and what stays, and runs whose process has died."""

import os
import subprocess
import sys
import time

import dagster as dg
import pandas as pd

from energy_pipeline.defs.instance import under_way
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.findings.run_log import KILLED
from tests.made_up import demand, forecasts, hours, replay, write_site

TIMES = hours("2022-12-10", "2023-04-01")
READINGS = pd.DataFrame({"home": demand(TIMES)}, TIMES)
ENDLESS_RUN = """
import sys, dagster as dg
@dg.asset
def endless():
    print("started", flush=True)
    sys.stdin.read()
dg.materialize([endless], instance=dg.DagsterInstance.from_config(sys.argv[1]))
"""


def age(*paths, days):
    for path in paths:
        os.utime(path, (time.time() - days * 86400,) * 2)


def model_files(project):
    return set((project.home / "models").rglob("*.npz"))


def test_old_models_go_except_the_newest_and_a_backfill_brings_them_back(tmp_path):
    replay(write_site(tmp_path, READINGS + 1, effort="fast"), "2023-03")
    project = write_site(tmp_path, READINGS, effort="fast")
    replay(project, "2023-02", "2023-03")
    issued, on_record = (
        forecasts(project),
        project.warehouse.frame("select file from core_models order by cutoff"),
    )
    february, march = (project.home / "models" / name for name in on_record["file"])
    [superseded] = model_files(project) - {february, march}
    unrecorded, abandoned, in_use = (
        march.with_name("new.npz"),
        project.folder("work/a"),
        project.folder("work/b"),
    )
    unrecorded.touch()
    age(february, march, superseded, abandoned, days=31)
    age(unrecorded, days=29)

    with open_instance(project) as instance:
        run_maintenance(project, instance)
    assert model_files(project) == {march, unrecorded}
    assert (abandoned.exists(), in_use.exists()) == (False, True)

    assert replay(project, "2023-02", "2023-03") == (1, 0)
    assert february.exists()
    pd.testing.assert_frame_equal(forecasts(project), issued)


def test_old_runs_go_without_a_trace_except_those_that_last_made_a_month(make_project):
    months, check = (
        dg.StaticPartitionsDefinition(["2023-02", "2023-03"]),
        dg.AssetCheckSpec("sound", asset="table"),
    )

    @dg.asset(check_specs=[check])
    def table():
        yield from (dg.Output(1), dg.AssetCheckResult(passed=True))

    @dg.asset(partitions_def=months)
    def monthly():
        return 1

    with open_instance(project := make_project()) as instance:
        february, spent, march = (
            dg.materialize([table, monthly], instance=instance, partition_key=month).run_id
            for month in ("2023-02", "2023-03", "2023-03")
        )
        run_maintenance(project, instance)
        assert len(instance.get_runs()) == 3
        assert list(project.home.rglob(f"{spent}*"))

        run_maintenance(make_project(keep="0s"), instance)
        assert set(instance.get_run_ids()) == {february, march}
        assert instance.get_materialized_partitions(monthly.key) == {"2023-02", "2023-03"}
        results = instance.event_log_storage.get_asset_check_execution_history(check.key, limit=10)
        assert {result.run_id for result in results} == {february, march}
        assert not list(project.home.rglob(f"{spent}*"))


def test_a_run_holds_off_pruning_until_it_is_killed_and_is_then_reported_as_failed(make_project, receiver):
    project = make_project(webhook=receiver.url)
    age(scratch := project.folder("work/scratch"), days=2)
    with open_instance(project) as instance:
        command = [sys.executable, "-c", ENDLESS_RUN, instance.root_directory]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout.readline() == "started\n"
            run_maintenance(project, instance)
            assert (under_way(instance), scratch.exists(), receiver.messages) == (True, True, [])
            process.kill()

        assert not under_way(instance)
        run_maintenance(project, instance)
        assert [run.is_failure for run in instance.get_runs()] == [True]
    assert [told["error"] for told in receiver.messages] == [KILLED]
    assert not scratch.exists()
