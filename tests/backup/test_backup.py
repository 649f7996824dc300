import hashlib
import json
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner
from fastapi.testclient import TestClient
from filelock import FileLock

from benchmarks.filled_warehouse import filled_project
from energy_pipeline.backup import saving
from energy_pipeline.backup.restoring import restore
from energy_pipeline.backup.saving import back_up
from energy_pipeline.cli.main import main
from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.training import archive
from energy_pipeline.project import Project
from energy_pipeline.warehouse import copying
from energy_pipeline.warehouse.database import Warehouse, connect
from energy_pipeline.web.portal.actions.log import ActionLog
from energy_pipeline.web.portal.app import create_app
from energy_pipeline.web.portal.logins import Login, Logins

MODEL = "models/day_ahead/2024-03-01/a.npz"
# Dies as if killed, at the first call of one function of the restore.
DYING_RESTORE = """
import os, sys
from pathlib import Path
from energy_pipeline.backup import restoring
from energy_pipeline.project import Project
site, backup, step = sys.argv[1:]
done = getattr(restoring, step)
setattr(restoring, step, lambda *arguments: (done(*arguments), os._exit(9)))
restoring.restore(Project.open(site), Path(backup))
"""


def note(project, text):
    with project.warehouse.transaction() as db:
        db.execute("insert into log_finished values ('note', ?, '')", [text])


def note_in_the_journal_alone(project, text):
    """As a writer leaves it that is killed after its commit."""
    with connect(project.warehouse.path) as db:
        db.execute("pragma disable_checkpoint_on_shutdown")
        db.execute("insert into log_finished values ('note', ?, '')", [text])
    assert project.warehouse.journal.stat().st_size


def notes(home):
    found = Warehouse(home / "warehouse.duckdb").frame("from log_finished where stage = 'note'")
    return sorted(found["part"])


def invite(home, name):
    with closing(Logins(home)) as logins:
        logins.invite(Login(name, operator=False))
        return logins.make_token(name, "test")


def names(home):
    with closing(Logins(home)) as logins:
        return sorted(login.name for login in logins.states())


def contents(home):
    return {path: path.read_bytes() for path in home.rglob("*") if path.is_file()}


def cli(command, project, *arguments):
    words = [command, project.site.folder, *arguments, "--home", project.home]
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    members = {"Ada": {"series": ["ada"]}, "Cyril": {"series": ["cyril", "roof"]}}
    now = datetime(2024, 3, 20, 12, tzinfo=UTC)
    project = filled_project(tmp_path_factory.mktemp("site"), {"ada": 2, "cyril": 3}, members, now, days=5)
    note(project, "before")
    archive.save(project.home / MODEL, np.arange(1000))
    token = invite(project.home, "Ada")
    back_up(project.home, project.site.name, project.site.folder / "backup.zip")
    return project, token


@pytest.fixture
def project(original, tmp_path):
    return Project.open(shutil.copytree(original[0].site.folder, tmp_path / "site"))


@pytest.fixture
def backup(project):
    return project.site.folder / "backup.zip"


@pytest.fixture
def elsewhere(project, tmp_path):
    return replace(project, home=tmp_path / "new home")


def test_a_restore_in_a_new_home_gives_tables_models_logins_a_report_and_a_portal(
    original, project, backup, elsewhere
):
    assert cli("restore", elsewhere, backup).exit_code == 0
    query = "from out_forecasts order by all"
    assert len(project.warehouse.frame(query)) and elsewhere.warehouse.frame(query).equals(
        project.warehouse.frame(query)
    )
    assert archive.load(elsewhere.home / MODEL).sum() == 499_500
    assert project.site.name in (elsewhere.home / "report.html").read_text(encoding="utf-8")
    with TestClient(create_app(elsewhere), headers={"Authorization": f"Bearer {original[1]}"}) as portal:
        assert "day_ahead" in portal.get("/api/v1/forecasts").text
    assert not (elsewhere.home / "replaced").exists()


def test_a_restore_keeps_what_it_replaces_and_says_where(project, backup):
    note_in_the_journal_alone(project, "after")
    invite(project.home, "Cyril")
    with closing(Logins(project.home)) as in_the_portal:
        output = cli("restore", project, backup).output
        assert [login.name for login in in_the_portal.states()] == ["Ada"]
    [kept] = (project.home / "replaced").iterdir()
    assert str(kept) in output
    assert notes(project.home) == ["before"]
    assert (notes(kept), names(kept)) == (["after", "before"], ["Ada", "Cyril"])


def test_a_restore_mends_a_home_in_which_everything_is_damaged(project, backup):
    damaged = ["warehouse.duckdb", "warehouse.duckdb.wal", "logins.sqlite", MODEL]
    for name in damaged:
        (project.home / name).write_bytes(b"damaged" * 1000)
    kept = restore(project, backup).kept
    assert (notes(project.home), names(project.home)) == (["before"], ["Ada"])
    assert archive.is_intact(project.home / MODEL)
    assert all((kept / name).read_bytes() == b"damaged" * 1000 for name in damaged)


def test_a_backup_holds_what_is_only_in_journals_while_the_portal_runs(project, backup, elsewhere):
    note_in_the_journal_alone(project, "after")
    with closing(Logins(project.home)) as in_the_portal:
        in_the_portal.invite(Login("Cyril", operator=False))
        back_up(project.home, project.site.name, backup)
    restore(elsewhere, backup)
    assert (notes(elsewhere.home), names(elsewhere.home)) == (["after", "before"], ["Ada", "Cyril"])


@pytest.mark.parametrize("writes", [1, copying.UNLOCKED_TRIES])
def test_runs_may_write_while_the_warehouse_is_copied_and_a_torn_copy_is_not_kept(
    project, backup, elsewhere, monkeypatch, writes
):
    copy_files, pending = copying._copy_files, [f"during {n}" for n in range(writes)]
    expected = ["before", *pending]

    def torn(warehouse, copy):
        copy_files(warehouse, copy)
        if pending:
            note(project, pending.pop())
            copy.path.write_bytes(b"half old and half new")

    monkeypatch.setattr(copying, "_copy_files", torn)
    back_up(project.home, project.site.name, backup)
    restore(elsewhere, backup)
    assert notes(elsewhere.home) == expected


def test_models_that_are_written_or_pruned_meanwhile_are_saved_and_damaged_ones_left_out(
    project, backup, monkeypatch, caplog
):
    new, damaged = MODEL.replace("a.npz", "new.npz"), project.home / MODEL.replace("a.npz", "bad.npz")
    damaged.write_bytes((project.home / MODEL).read_bytes()[:-40])

    def meanwhile(*warehouses):
        archive.save(project.home / new, np.arange(3))
        copying.copy_between_writes(*warehouses)
        (project.home / MODEL).unlink()

    monkeypatch.setattr(saving, "copy_between_writes", meanwhile)
    assert back_up(project.home, project.site.name, backup).models == [MODEL, new]
    assert f"{damaged} is damaged" in caplog.text


def test_a_damaged_warehouse_does_not_replace_a_good_backup(project, backup):
    before, content = backup.read_bytes(), bytearray(project.warehouse.path.read_bytes())
    content[300_000::100_000] = bytes(byte ^ 1 for byte in content[300_000::100_000])
    project.warehouse.path.write_bytes(content)
    with pytest.raises(InputError, match="the warehouse is damaged"):
        back_up(project.home, project.site.name, backup)
    assert backup.read_bytes() == before


def rewrite(backup, files=(), listed=True, **stamps):
    """The same backup with other files, which the manifest vouches for if they are `listed`."""
    with zipfile.ZipFile(backup) as old:
        members = {name: old.read(name) for name in old.namelist()} | dict(files)
    manifest = json.loads(members["manifest.json"]) | stamps
    for name, content in dict(files if listed else ()).items():
        manifest["files"][name] = {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}
    with zipfile.ZipFile(backup, "w") as new:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            new.writestr(name, content)


def with_a_changed_model(backup):
    with zipfile.ZipFile(backup) as old:
        content = old.read(MODEL)[::-1]
    rewrite(backup, {MODEL: content}, listed=False)


def with_a_newer_warehouse(backup):
    path = backup.with_name("newer.duckdb")
    with connect(path) as db:
        db.execute("create table warehouse_format as select 99 as version")
    rewrite(backup, {"warehouse.duckdb": path.read_bytes()})


SPOILED = {
    "cut short": (lambda b: b.write_bytes(b.read_bytes()[:-999]), "damaged"),
    "overwritten": (
        lambda b: b.write_bytes(b.read_bytes()[:9000] + bytes(9) + b.read_bytes()[9009:]),
        "damaged",
    ),
    "text": (lambda b: b.write_text("time,kw"), "not a backup"),
    "changed": (with_a_changed_model, "does not match its checksum"),
    "newer": (lambda b: rewrite(b, format=99), "newer release"),
    "newer warehouse": (with_a_newer_warehouse, "newer release"),
    "bad logins": (lambda b: rewrite(b, {"logins.sqlite": b"x" * 999}), "logins cannot be read"),
    "climbing": (lambda b: rewrite(b, {"models/../../../out.npz": b"x"}), "does not belong"),
    "absolute": (lambda b: rewrite(b, {str(b.with_name("out.npz")): b"x"}), "does not belong"),
    "foreign": (lambda b: rewrite(b, {"dagster/dagster.yaml": b"x"}), "does not belong"),
}


@pytest.mark.parametrize("how", SPOILED)
def test_a_spoiled_backup_is_refused_and_nothing_changes(project, backup, tmp_path, how):
    spoil, cause = SPOILED[how]
    spoil(backup)
    before = contents(tmp_path)
    result = cli("restore", project, backup)
    assert result.exit_code == 1 and cause in result.output
    assert contents(tmp_path) == before


def test_damaged_logins_do_not_replace_a_good_backup(project, backup):
    before = backup.read_bytes()
    Logins(project.home).close()  # which folds their journal in
    with (project.home / "logins.sqlite").open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 4096)
    with pytest.raises(InputError, match="logins cannot be read"):
        back_up(project.home, project.site.name, backup)
    assert backup.read_bytes() == before


def test_a_restore_names_the_months_that_it_opens_again(project, backup, caplog):
    with project.warehouse.transaction() as db:
        db.execute(
            "insert into closed_statements by name "
            "select *, month as billed_in, now() as closed_at from out_statements"
        )
    restore(project, backup)
    assert "now open again: 2024-03." in caplog.text


def test_a_restore_is_refused_while_a_run_is_in_progress(project, backup):
    with FileLock(project.folder("dagster/running") / "1234.lock"):
        assert "run 1234 is in progress" in cli("restore", project, backup).output


@pytest.mark.parametrize("step", ["unpack", "_keep"])
def test_a_killed_restore_leaves_a_working_home_and_can_be_run_again(project, backup, step):
    note_in_the_journal_alone(project, "after")
    killed = subprocess.run([sys.executable, "-c", DYING_RESTORE, project.site.folder, backup, step])
    assert killed.returncode == 9
    assert (notes(project.home), names(project.home)) == (["after", "before"], ["Ada"])
    kept = restore(project, backup).kept
    assert (notes(project.home), notes(kept)) == (["before"], ["after", "before"])
    assert not list(project.home.glob(".scratch-*"))


def test_out_may_be_absent_a_folder_or_an_earlier_backup_but_no_other_file(project, backup, tmp_path):
    for arguments, folder in (
        ((), project.home / "backups"),
        (("--out", tmp_path), tmp_path),
        (("--out", f"{tmp_path}/new/"), tmp_path / "new"),
    ):
        output = cli("backup", project, *arguments).output
        [made] = folder.glob("*.zip")
        assert str(made) in output and made.stat().st_mode & 0o077 == 0
    assert cli("backup", project, "--out", backup).exit_code == 0
    assert "is not a backup" in cli("backup", project, "--out", project.warehouse.path).output
    assert notes(project.home) == ["before"]


def test_a_mistake_in_the_site_file_stops_no_backup(project):
    name = project.site.name
    project.site.file.write_text("tarif: 1")
    result = cli("backup", project)
    [made] = project.home.glob("backups/*.zip")
    assert (result.exit_code, "tarif" in result.output) == (0, True)
    assert made.name.startswith(name.lower().split()[0])


def test_a_home_without_a_warehouse_has_nothing_to_back_up(elsewhere):
    assert "no warehouse to back up" in cli("backup", elsewhere).output
    assert not elsewhere.home.exists()


def logged(home, *kinds):
    """Asks for those actions, and returns the kinds of all in the log."""
    with closing(ActionLog(home, time.time)) as log:
        for kind in kinds:
            log.add(kind, kind, {}, "operator")
        return [action.kind for action in log.find("true")][::-1]


def test_the_log_of_actions_comes_back_without_those_that_waited(project, backup, elsewhere):
    logged(project.home, "acknowledge", "run")
    back_up(project.home, project.site.name, backup)
    restore(elsewhere, backup)
    assert logged(elsewhere.home, "invite") == ["acknowledge", "invite"]
    assert not (elsewhere.home / "replaced").exists()
    restore(elsewhere, backup)
    assert logged(elsewhere.home) == ["acknowledge", "invite"]


@pytest.mark.parametrize("is_damaged", [False, True])
def test_another_log_of_actions_is_replaced_and_kept(project, backup, is_damaged):
    logged(project.home, "acknowledge")
    back_up(project.home, project.site.name, backup)
    (inbox := project.home / "inbox.sqlite").unlink()
    logged(project.home, "invite")
    if is_damaged:
        inbox.write_bytes(b"damaged" * 1000)
    kept = restore(project, backup).kept
    assert logged(project.home) == ["acknowledge"]
    if is_damaged:
        assert (kept / inbox.name).read_bytes().startswith(b"damaged")
    else:
        assert logged(kept) == ["invite"]
