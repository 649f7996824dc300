import subprocess
import sys
import threading
import time

import duckdb
import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.files import is_held
from energy_pipeline.warehouse.database import Warehouse
from energy_pipeline.warehouse.sql_models import models

WRITER = """
import sys, time
from pathlib import Path
from energy_pipeline.warehouse.database import Warehouse
with Warehouse(Path(sys.argv[1])).transaction() as db:
    db.execute("insert into log_finished values ('test', ?, '')", [sys.argv[2]])
    print("writing", flush=True)
    time.sleep(float(sys.argv[3]))
"""


@pytest.fixture
def warehouse(tmp_path):
    return Warehouse(tmp_path / "warehouse.duckdb")


def writer(warehouse, name, seconds):
    return subprocess.Popen(
        [sys.executable, "-c", WRITER, warehouse.path, name, str(seconds)], stdout=subprocess.PIPE
    )


def parts(warehouse):
    return sorted(warehouse.frame("select part from log_finished")["part"])


def test_processes_that_write_at_once_take_turns(warehouse):
    for process in [writer(warehouse, name, 0.3) for name in "abc"]:
        process.communicate()
    assert parts(warehouse) == ["a", "b", "c"]


def test_a_killed_writer_leaves_neither_its_lock_nor_half_its_work(warehouse):
    with writer(warehouse, "killed", 600) as process:
        assert process.stdout.readline() == b"writing\n"
        process.kill()
    assert parts(warehouse) == []


def test_a_transaction_that_raises_changes_nothing(warehouse):
    with pytest.raises(ZeroDivisionError), warehouse.transaction() as db:
        db.execute("insert into log_finished values ('test', 'a', '')")
        raise ZeroDivisionError
    assert parts(warehouse) == []


def test_a_warehouse_of_a_newer_release_is_refused_and_left_alone(warehouse):
    with warehouse.transaction() as db:
        db.execute("update warehouse_format set version = version + 1")
    before = warehouse.path.read_bytes()
    with pytest.raises(InputError, match="newer release"), warehouse.transaction():
        pass
    assert warehouse.path.read_bytes() == before


def test_someone_elses_database_is_refused(warehouse):
    duckdb.connect(warehouse.path).close()
    with pytest.raises(InputError, match="not a warehouse"):
        parts(warehouse)


def test_a_sql_models_dependencies_are_its_tables_without_its_own_subqueries():
    by_name = {model.name: model for model in models()}
    assert by_name["stg_actuals"].reads == {"core_readings", "stg_clock", "stg_false_readings", "stg_sensors"}
    assert by_name["out_sharing"].reads == {"stg_billed_readings", "community_intervals"}
    assert list(by_name).index("stg_forecast_errors") < list(by_name).index("out_metrics")


def test_a_writer_that_takes_the_lock_again_at_once_lets_a_waiting_one_in_first(warehouse):
    order = []

    def wait_for_the_lock():
        with warehouse.closed():
            order.append("waiter")

    waiter = threading.Thread(target=wait_for_the_lock)
    with warehouse.closed():
        waiter.start()
        while not is_held(warehouse.path.with_suffix(".queue.lock")):
            time.sleep(0.01)
    with warehouse.closed():
        order.append("first")
    waiter.join()
    assert order == ["waiter", "first"]


def test_a_path_that_duckdb_cannot_write_to_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"with \? in it"):
        parts(Warehouse(tmp_path / "what?" / "warehouse.duckdb"))


def test_a_connection_that_is_kept_open_lets_others_in_and_keeps_transactions_whole(tmp_path):
    warehouse = Warehouse(tmp_path / "warehouse.duckdb")
    with warehouse.kept_open():
        with warehouse.transaction() as db:
            db.execute("create table kept as select 1 as number")
        with pytest.raises(ZeroDivisionError), warehouse.transaction() as db:
            db.execute("insert into kept values (2)")
            raise ZeroDivisionError
        assert warehouse.frame("select current_setting('TimeZone')").squeeze() == "UTC"
        with warehouse.closed(), duckdb.connect(warehouse.path, read_only=True) as other:
            assert other.execute("from kept").fetchall() == [(1,)]
