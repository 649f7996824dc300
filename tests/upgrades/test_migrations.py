"""A migration is whole or not at all, however it ends."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass

import duckdb
import pytest

from energy_pipeline import stable_ids
from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.training import archive
from energy_pipeline.hashing import digest
from energy_pipeline.migrations import Migrations
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import Warehouse
from energy_pipeline.web.portal import store

# Each program opens a store, and dies inside the last migration, in a call of the SQL function die().
KILLED = """
import os, sqlite3, sys
from pathlib import Path
from energy_pipeline.migrations import Migrations
from energy_pipeline.warehouse import database, versions
from energy_pipeline.web.portal import store

def with_die(connect, *signature):
    def connected(*arguments, **options):
        db = connect(*arguments, **options)
        db.create_function("die", *signature)
        return db
    return connected

path, folder = map(Path, sys.argv[1:])
versions.MIGRATIONS = store.MIGRATIONS = Migrations(folder)
database.connect = with_die(database.connect, lambda _: os._exit(9), ["integer"], "integer")
sqlite3.connect = with_die(sqlite3.connect, 1, lambda _: os._exit(9))
database.Warehouse(path).frame("select 1") if path.suffix == ".duckdb" else store.Store(path)
"""


class Stored:
    """A store with one row, and a later release that has two more migrations for it."""

    def __init__(self, kind, home, monkeypatch):
        self.module, self.table, name = kind
        self.path, self.folder, self.format = home / name, home / "migrations", self.module.MIGRATIONS.format
        self.query(f"insert into {self.table} values ('ada', '1', 'secret')")
        shutil.copytree(self.module.MIGRATIONS.folder, self.folder)
        self.write(1, f"alter table {self.table} add column note text")
        self.write(2, f"update {self.table} set note = 'migrated'")
        monkeypatch.setattr(self.module, "MIGRATIONS", Migrations(self.folder))

    def write(self, number, script):
        (self.folder / f"{self.format + number:04}_test.sql").write_text(f"{script}; -- a last comment")

    def query(self, text):
        if self.module is store:
            with closing(store.Store(self.path)) as logins:
                return logins.rows(text)
        with Warehouse(self.path).transaction() as db:
            return db.execute(text).fetchall()

    def as_on_disk(self, path):
        """The format, and how many columns the row has."""
        connect, stamp = (sqlite3.connect, "pragma user_version")
        if self.module is versions:
            connect, stamp = duckdb.connect, "from warehouse_format"
        with closing(connect(path)) as db:
            return db.execute(stamp).fetchone()[0], len(db.execute(f"select * from {self.table}").fetchone())


@pytest.fixture(
    params=[(versions, "log_finished", "warehouse.duckdb"), (store, "logins", "logins.sqlite")],
    ids=["warehouse", "logins"],
)
def stored(request, tmp_path, monkeypatch):
    return Stored(request.param, tmp_path, monkeypatch)


def test_pending_migrations_run_in_order_after_a_copy_is_made(stored):
    assert stored.query(f"select note from {stored.table}") == [("migrated",)]
    assert stored.as_on_disk(stored.path) == (stored.format + 2, 4)
    copy = stored.path.parent / f"backups/format-{stored.format}" / stored.path.name
    assert stored.as_on_disk(copy) == (stored.format, 3)
    assert copy.stat().st_mode == stored.path.stat().st_mode


def test_a_kill_in_the_last_migration_undoes_the_first_and_the_next_try_succeeds(stored):
    stored.write(2, f"update {stored.table} set note = die(1)")
    assert subprocess.run([sys.executable, "-c", KILLED, stored.path, stored.folder]).returncode == 9
    assert stored.as_on_disk(stored.path) == (stored.format, 3)

    stored.write(2, f"update {stored.table} set note = 'again'")
    assert stored.query(f"select note from {stored.table}") == [("again",)]


def test_nothing_is_migrated_if_the_copy_cannot_be_made(stored):
    (stored.path.parent / "backups").write_text("a file in the folder's place")
    with pytest.raises(InputError, match="backups"):
        stored.query("select 1")
    assert stored.as_on_disk(stored.path) == (stored.format, 3)


def test_a_format_that_no_release_wrote_is_refused(tmp_path):
    with (warehouse := Warehouse(tmp_path / "warehouse.duckdb")).transaction() as db:
        db.execute("update warehouse_format set version = 0")
    with pytest.raises(InputError, match="no release wrote format 0"):
        warehouse.frame("select 1")


def test_a_renamed_class_and_field_keep_their_files_and_keys(tmp_path, monkeypatch):
    monkeypatch.setitem(stable_ids.CLASSES, "Sample", None)  # so that the id is free again afterwards
    del stable_ids.CLASSES["Sample"]

    @stable_ids.stable_id("Sample")
    @dataclass
    class Before:
        old: float

    archive.save(file := tmp_path / "model.npz", Before(1.5))
    key = digest([Before(1.5)])
    del stable_ids.CLASSES["Sample"]
    assert not archive.can_load(file)

    @stable_ids.stable_id("Sample", new="old")
    @dataclass
    class After:
        new: float

    assert archive.load(file) == After(1.5)
    assert digest([After(1.5)]) == key != digest([After(2.5)])


def test_a_class_without_an_id_cannot_go_into_a_key():
    with pytest.raises(TypeError, match="stable_id"):
        digest([object()])
