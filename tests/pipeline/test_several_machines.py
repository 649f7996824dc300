"""What is quick to show of several machines. benchmarks/several_machines.py runs a site on real workers."""

import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from importlib.util import find_spec

import dagster as dg
import pytest
from click.testing import CliRunner

from benchmarks.loopback import free_port, redis_server, running, wait_for
from energy_pipeline.cli.main import main
from energy_pipeline.defs.assembly import build_definitions, rebuild_job
from energy_pipeline.defs.distributed.origin import Origin
from energy_pipeline.defs.distributed.servers import POSTGRES, REDIS
from energy_pipeline.defs.queues import FITTING, QUEUE_TAG
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project

PASSWORD = "s3cr3t"
HOST = Origin("hub", "1.0")


@pytest.fixture(scope="module")
def redis_url(tmp_path_factory):
    if not os.environ.get("CI") and not (shutil.which("redis-server") and find_spec("dagster_celery")):
        pytest.skip('needs redis-server and the extra "cluster"')
    with redis_server(tmp_path_factory.mktemp("redis"), PASSWORD) as url:
        yield url


@pytest.fixture
def broker(redis_url, tmp_path, monkeypatch):
    from energy_pipeline.defs.distributed.broker import Broker

    monkeypatch.setenv(REDIS, redis_url)
    return Broker(tmp_path / ".energy-pipeline")


@pytest.fixture
def named(monkeypatch):
    """Servers that are not there."""
    monkeypatch.setenv(REDIS, f"redis://:{PASSWORD}@127.0.0.1:{free_port()}/0")
    monkeypatch.setenv(POSTGRES, f"postgresql://energy:{PASSWORD}@127.0.0.1:{free_port()}/runs")


def refusal(project, command="run", *options):
    result = CliRunner().invoke(main, [command, str(project.site.file), *options], catch_exceptions=False)
    assert result.exit_code == 1
    assert PASSWORD[:3] not in result.output
    assert PASSWORD[3:] not in result.output
    assert not project.warehouse.path.exists()
    assert not any(
        PASSWORD.encode() in file.read_bytes() for file in project.home.rglob("*") if file.is_file()
    )
    return result.output


def test_only_the_steps_that_take_and_return_files_leave_the_warehouse_queue(make_project):
    job = build_definitions(make_project()).resolve_job_def("pipeline")
    queues = {op.name: op.tags[QUEUE_TAG] for op in job.graph.iterate_op_defs() if QUEUE_TAG in op.tags}
    assert queues == {"train_networks": "gpu", "run_series_models": "gpu"} | dict.fromkeys(
        ["find_clusters", "fit_models", "predict"], "fitting"
    )


def test_every_job_goes_to_the_workers_and_has_no_setting_that_shows_a_server(make_project, named):
    jobs = build_definitions(make_project()).resolve_all_job_defs()
    assert {"pipeline", "refresh", "__ASSET_JOB"} <= {job.name for job in jobs}
    assert {job.executor_def.name for job in jobs} == {"celery"}
    assert not any(PASSWORD in dg.serialize_value(job.get_job_snapshot()) for job in jobs)


def test_one_machine_imports_none_of_the_optional_libraries(make_project):
    script = "import sys, energy_pipeline.definitions, energy_pipeline.defs.launch; print(*sys.modules)"
    environment = os.environ | {"ENERGY_PIPELINE_SITE": str(make_project().site.file)}
    imported = set(
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()
    )
    assert "dagster" in imported
    assert not imported & {"celery", "dagster_celery", "dagster_postgres", "psycopg2", "redis"}


def test_a_worker_gets_the_runs_months_from_the_site_file_alone_and_writes_nothing(make_project):
    project = make_project()
    job = rebuild_job(str(project.site.file), str(project.home), "2019-07", "pipeline", "a run")
    assert job.partitions_def.get_first_partition_key() == "2019-07"
    assert list(project.site.folder.iterdir()) == [project.site.file]


def test_one_server_alone_is_refused(make_project, named, monkeypatch):
    monkeypatch.delenv(POSTGRES)
    assert f"{POSTGRES} is not set" in refusal(make_project())


def test_a_worker_without_servers_says_what_to_set(make_project):
    assert f"{REDIS} is not set" in refusal(make_project(), "worker", "--queue", "gpu")


def test_a_missing_extra_is_named(make_project, named, monkeypatch):
    monkeypatch.setitem(sys.modules, "dagster_celery", None)
    assert 'pip install ".[cluster]"' in refusal(make_project())


@pytest.mark.parametrize("mark", "@/?#[")
def test_a_password_that_breaks_its_address_is_not_shown(make_project, named, monkeypatch, mark):
    monkeypatch.setenv(POSTGRES, f"postgresql://energy:s3c{mark}r3t@127.0.0.1/runs")
    assert f"{POSTGRES} is not an address" in refusal(make_project())


def test_a_server_that_cannot_be_used_is_named_without_its_password(
    make_project, named, redis_url, monkeypatch
):
    assert "Redis at 127.0.0.1:" in refusal(make_project())
    monkeypatch.setenv(REDIS, redis_url.replace(PASSWORD, f"{PASSWORD}x"))
    assert "password" in refusal(make_project())
    monkeypatch.setenv(REDIS, redis_url)
    assert "PostgreSQL at 127.0.0.1:" in refusal(make_project(), "ui")


def test_a_worker_on_another_host_may_fit_but_not_serve_the_warehouse(tmp_path):
    HOST.mark_shared_folders(tmp_path)
    HOST.check_worker(HOST, tmp_path, "warehouse")
    HOST.check_worker(replace(HOST, host="barn"), tmp_path, "fitting")
    with pytest.raises(InputError, match="A worker on barn serves the warehouse queue"):
        HOST.check_worker(replace(HOST, host="barn"), tmp_path, "warehouse")


def test_a_worker_of_another_release_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"barn has energy-pipeline 1\.1, but hub has 1\.0"):
        HOST.check_worker(Origin("barn", "1.1"), tmp_path, "fitting")


@pytest.mark.parametrize("folder", ["cluster", "models", "work"])
def test_a_folder_that_is_not_mounted_is_named(tmp_path, folder):
    HOST.mark_shared_folders(tmp_path)
    shutil.rmtree(tmp_path / folder)
    (tmp_path / folder).mkdir()
    with pytest.raises(InputError, match=f"{folder} on barn is not the folder that hub has"):
        HOST.check_worker(replace(HOST, host="barn"), tmp_path, "gpu")


def test_a_message_that_is_handed_out_again_finds_no_ticket(broker):
    broker.issue_ticket("task")
    answers = [broker.renew_ticket("task"), broker.redeem_ticket("task")]
    assert [*answers, broker.redeem_ticket("task"), broker.renew_ticket("task")] == [True, True, False, False]


def test_a_queue_is_served_for_as_long_as_its_worker_lives(broker, tmp_path):
    script = (
        "import sys, pathlib; from energy_pipeline.defs.distributed.worker import serve; "
        "serve(pathlib.Path(sys.argv[1]), ['gpu'])"
    )
    with running([sys.executable, "-c", script, tmp_path / ".energy-pipeline"], tmp_path / "log") as worker:
        wait_for("the worker", lambda: broker.is_attended("gpu"), worker)
        assert not broker.is_attended("fitting")
        worker.kill()
        worker.wait()
    assert not broker.is_attended("gpu")


def one_step_job(site):
    from energy_pipeline.defs.distributed.executor import Dispatcher

    months = dg.StaticPartitionsDefinition(["2023-01"])
    executor = dg.executor(name="celery")(lambda _: Dispatcher(Project.open(site), months))
    fit = dg.op(name="fit", **FITTING)(lambda: None)
    return dg.job(name="pipeline", executor_def=executor)(lambda: fit() and None)


def test_a_step_whose_workers_keep_dying_fails_at_the_third(make_project, broker, redis_url, tmp_path):
    import redis

    ended = threading.Event()

    def redeem_and_die():
        while not ended.wait(0.2):
            for ticket in redis.from_url(redis_url).keys(broker.name("*-*-*-*-*")):
                broker.redeem_ticket(ticket.decode().rpartition(":")[2])

    threading.Thread(target=redeem_and_die).start()
    job = dg.build_reconstructable_job(__name__, "one_step_job", (str(make_project().site.file),))
    try:
        with dg.instance_for_test() as instance:
            events = dg.execute_job(job, instance).all_events
    finally:
        ended.set()
    assert sum(event.is_step_up_for_retry for event in events) == 2
    [failure] = [event.step_failure_data.error.message for event in events if event.is_step_failure]
    assert "fitting queue was lost during fit, 3 times over" in failure
