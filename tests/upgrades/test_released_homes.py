"""What each release stored opens whole. write_release.py made the samples, with that release installed."""

import json
import re
import tarfile
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg
import duckdb
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from fastapi.testclient import TestClient

from energy_pipeline.cli.main import main
from energy_pipeline.defs.launch import launch, open_instance
from energy_pipeline.defs.runs import issue_tags
from energy_pipeline.forecasting.training.fitting import load_fit
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.stable_ids import CLASSES, fields_of
from energy_pipeline.warehouse.database import STORAGE_VERSION, Warehouse
from energy_pipeline.web.portal.app import create_app

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("format_*.tar.xz"))
RENAMED = {"unrest": "volatility"}
IRREPLACEABLE = ("closed_statements", "closed_intervals", "closed_meters", "out_forecasts", "out_plans")
COLUMNS = "select table_name, column_name, data_type, is_nullable from duckdb_columns() where not internal"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name.partition(".")[0])
def site(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4 on
        archive.extractall(tmp_path)
    return tmp_path / "site"


@pytest.fixture
def released(site):
    """The tables as the release left them."""
    return tables(site / ".energy-pipeline/warehouse.duckdb")


def tables(path):
    with duckdb.connect(path, read_only=True) as db:
        db.execute("set TimeZone = 'UTC'")
        names = [name for (name,) in db.execute("select table_name from duckdb_tables()").fetchall()]
        return {name: db.execute(f"from {name} order by all").df() for name in {*names, "log_warnings"}}


def cli(command, project, *arguments):
    arguments = [command, project.site.folder, "--home", project.home, *arguments]
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def assert_opens_whole(project, released, out):
    expected = project.site.folder / "expected"
    for month in ("2024-02", "2024-03"):
        cli("statements", project, "--month", month, "--format", "csv", "--out", out)
        assert (out / f"{month}.csv").read_bytes() == (expected / f"{month}.csv").read_bytes()

    now = tables(project.warehouse.path)
    assert (released["closed_statements"].month != released["closed_statements"].billed_in).any()
    assert released["out_forecasts"].live.any() and released["out_plans"].live.any()
    for name in released.keys() - {"warehouse_format", "log_finished"}:
        rows = released[name].replace({"input": RENAMED})
        pd.testing.assert_frame_equal(now[name][list(rows)], rows, obj=name)

    for file in now["core_models"]["file"]:
        assert load_fit(project.models / file).forecaster
    cli("export", project, "house", "--out", out)
    after, before = (
        json.loads((folder / "example.json").read_text()) for folder in (out, expected / "export")
    )
    assert np.allclose(after["outputs"]["mean"], before["outputs"]["mean"], rtol=1e-6)

    facts = json.loads((expected / "portal.json").read_text())
    with TestClient(create_app(project), follow_redirects=False) as browser:
        answer = browser.get("/api/v1/me/statements", headers={"Authorization": f"Bearer {facts['token']}"})
        for now, then in zip(answer.json(), facts["statements"], strict=True):
            assert {field: now[field] for field in then} == then
        form = {"form_token": re.search(r'name="form_token" value="(\w+)"', browser.get("/login").text)[1]}
        form |= {"name": facts["login"], "password": facts["password"]}
        assert browser.post("/login", data=form).status_code == 303


def test_a_released_home_opens_whole_and_is_copied_first(site, released, tmp_path):
    project = Project.open(site)
    assert_opens_whole(project, released, tmp_path / "out")
    [copy] = project.home.glob("backups/format-*/warehouse.duckdb")
    for name, rows in tables(copy).items():
        pd.testing.assert_frame_equal(rows, released[name])


def test_a_released_backup_is_restored_whole(site, released, tmp_path):
    project = Project.open(site, tmp_path / "new home")
    cli("restore", project, site / "backup.zip")
    assert_opens_whole(project, released, tmp_path / "out")


def test_an_upgraded_home_carries_on_and_keeps_its_models_books_and_history(site, released):
    project = Project.open(site)
    models = {path: path.read_bytes() for path in project.models.rglob("*.npz")}
    tick = datetime(2024, 4, 3, 10, tzinfo=UTC)
    launch(project, Month(2024, 4), Month(2024, 4), issue_tags(tick, live=True))

    # The running month is fitted again by today's method. What was stored stays.
    assert {path: path.read_bytes() for path in models} == models
    now = tables(project.warehouse.path)
    for name in IRREPLACEABLE:
        kept = now[name][now[name].issued_at < tick] if "issued_at" in now[name] else now[name]
        pd.testing.assert_frame_equal(
            kept.reset_index(drop=True)[list(released[name])], released[name], obj=name
        )
    assert (
        now["out_forecasts"].query("issued_at == @tick and series == 'house'").model.ne("profile").sum() == 36
    )
    with open_instance(project) as instance:
        assert instance.get_runs_count(dg.RunsFilter(statuses=[dg.DagsterRunStatus.SUCCESS])) >= 3
        assert instance.get_materialized_partitions(dg.AssetKey("out_metrics")) >= {"2024-02", "2024-03"}
    assert "could not be drawn" not in (project.home / "report.html").read_text()

    cli("backfill", project, "--from", "2024-03", "--to", "2024-03")
    live = released["out_forecasts"].query("live").reset_index(drop=True)
    kept = tables(project.warehouse.path)["out_forecasts"].query("live and issued_at < @tick")
    pd.testing.assert_frame_equal(kept.reset_index(drop=True), live)


def test_a_migrated_warehouse_has_the_columns_and_storage_version_of_a_new_one(site, tmp_path):
    found = []
    for warehouse in (Project.open(site).warehouse, Warehouse(tmp_path / "new.duckdb")):
        with warehouse.reading() as db:
            found.append(db.execute(f"{COLUMNS} order by table_name, column_index").fetchall())
            [(tags,)] = db.execute("select tags from duckdb_databases() where not internal").fetchall()
        assert tags["storage_version"] == f"{STORAGE_VERSION}+" == "v2.0.0+"
    assert found[0] == found[1]


@pytest.mark.parametrize("ids", sorted(HERE.glob("format_*_ids.json")), ids=lambda path: path.stem)
def test_every_released_class_of_a_model_file_keeps_its_ids(ids):
    released = json.loads(ids.read_text())
    assert len(released) >= 47
    for class_id, fields in released.items():
        assert list(fields_of(CLASSES[class_id]))[: len(fields)] == fields
