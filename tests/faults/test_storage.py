"""Each store on a full disk or with a damaged file, and what killed writers leave."""

import resource
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

from energy_pipeline.errors import FullDiskError, InputError
from energy_pipeline.files import replacing
from energy_pipeline.forecasting.training import archive
from energy_pipeline.warehouse.database import Warehouse, connect
from energy_pipeline.web.portal.store import Store

NOISE = "insert into log_finished select 'test', md5(range::text), '' from range(?)"
WRITER = """
import sys, time
from pathlib import Path
from energy_pipeline.files import replacing
with replacing(Path(sys.argv[1])) as scratch:
    scratch.write_text("half")
    print(scratch, flush=True)
    time.sleep(600)
"""


@contextmanager
def no_file_beyond(size):
    """The kernel refuses such writes as it would on a full disk, and setting it takes no privilege."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def warehouse(tmp_path):
    warehouse = Warehouse(tmp_path / "warehouse.duckdb")
    with warehouse.transaction() as db:
        db.execute(NOISE, [10])
    return warehouse


def rows(warehouse):
    return len(warehouse.frame("from log_finished"))


def test_a_transaction_without_room_says_so_and_changes_nothing(warehouse):
    full = pytest.raises(FullDiskError, match=r"warehouse\.duckdb: cannot be written")
    with full, no_file_beyond(100_000), warehouse.transaction() as db:
        db.execute(NOISE, [20_000])
    assert rows(warehouse) == 10


def test_a_checkpoint_without_room_warns_and_loses_nothing(warehouse, caplog):
    with no_file_beyond(10_000), warehouse.transaction() as db:
        db.execute(NOISE, [5])
    assert "safe in warehouse.duckdb.wal" in caplog.text
    assert rows(warehouse) == 15
    with warehouse.transaction() as db:
        db.execute(NOISE, [1])
    assert rows(warehouse) == 16 and not warehouse.journal.exists()


def write_model(path):
    archive.save(path, np.random.default_rng(0).random(50_000))


def write_text(path):
    with replacing(path) as scratch:
        scratch.write_text("report" * 50_000)


def write_sqlite(path):
    with replacing(path) as scratch:
        sqlite3.connect(scratch).executescript("create table t as select randomblob(300000)")


@pytest.mark.parametrize("write", [write_model, write_text, write_sqlite])
def test_a_file_without_room_says_so_and_keeps_its_earlier_content(tmp_path, write):
    (path := tmp_path / "file").write_text("earlier")
    with pytest.raises(FullDiskError, match="file: cannot be written"), no_file_beyond(100_000):
        write(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:12_288] + b[:12_287:-1]],
    ids=["emptied", "cut short", "scrambled"],
)
def test_a_damaged_warehouse_points_to_restore_and_is_left_alone(warehouse, damage):
    warehouse.path.write_bytes(damaged := damage(warehouse.path.read_bytes()))
    with pytest.raises(InputError, match=r"is damaged.*restore"), warehouse.transaction() as db:
        db.execute("from log_finished").fetchall()
    assert warehouse.path.read_bytes() == damaged


def test_the_journal_of_a_warehouse_that_was_moved_away_is_not_replayed_on_a_new_one(warehouse):
    with connect(warehouse.path) as db:
        db.execute("pragma disable_checkpoint_on_shutdown")
        db.execute(NOISE, [5])
    journal = warehouse.journal.read_bytes()
    warehouse.path.unlink()
    assert rows(warehouse) == 0
    assert warehouse.journal.with_suffix(".wal-orphaned").read_bytes() == journal


def test_a_writer_clears_away_the_scratch_files_of_the_dead_but_not_of_the_living(tmp_path):
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "a"], stdout=subprocess.PIPE) as other:
        half_written = tmp_path / other.stdout.readline().decode().strip()
        write_text(tmp_path / "b")
        was_spared = half_written.exists()
        other.kill()
    write_text(tmp_path / "b")
    assert was_spared and list(tmp_path.iterdir()) == [tmp_path / "b"]


def test_logins_can_be_read_for_a_backup_when_there_is_no_room_for_their_shared_memory(tmp_path):
    live = tmp_path / "logins.sqlite"
    Store(live).close()
    with no_file_beyond(1000):
        with pytest.raises(FullDiskError):
            Store(live)
        with closing(Store(live, alone=True)) as store:
            assert store.rows("select count(*) from logins") == [(0,)]
