"""Readings that no file has any more outlast an upgrade, a backup and a restore."""

import shutil
import tarfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from energy_pipeline.backup.saving import back_up
from energy_pipeline.cli.main import main
from energy_pipeline.ingest.first_month import first_month
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import connect

MAY = "2024-05-01"
READINGS = "select series, starts_at, ends_at, value, known_at, note from {} order by all"


def restore(meter):
    result = CliRunner().invoke(main, ["restore", str(meter.folder), str(meter.folder / "backup.zip")])
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize("begun_anew", [False, True])
def test_restoring_an_older_backup_keeps_what_was_delivered_since(meter, tmp_path, begun_anew):
    back_up(meter.write("a.csv", (MAY, [1, 2])).run().project.home, "Test site", tmp_path / "backup.zip")
    if begun_anew:
        shutil.rmtree(meter.project.home)
    meter.write("a.csv", (f"{MAY} 01:00", [20, 3])).run().write("a.csv", (f"{MAY} 03:00", [4, 5])).run()
    assert 'Kept what was delivered since then, by "a.csv"' in restore(meter)
    assert meter.write("a.csv", (f"{MAY} 04:00", [5, 6])).run().values() == [1, 20, 3, 4, 5, 6]
    assert meter.set(meter.source(value={"scale": 2})).run().values() == [2, 40, 6, 8, 10, 12]


def test_a_restore_without_the_files_keeps_their_rows_at_the_next_run(meter, tmp_path):
    back_up(meter.write("a.csv", (MAY, [1, 2])).run().project.home, "Test site", tmp_path / "backup.zip")
    shutil.rmtree(meter.project.home)
    (tmp_path / "a.csv").unlink()
    restore(meter)
    assert (first_month(meter.project), meter.run().values()) == (Month(2024, 5), [1, 2])


def test_an_upgrade_keeps_the_rows_in_force_and_the_bytes_of_files_that_have_only_grown(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "upgrades/format_1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    project = Project.open(tmp_path / "site")
    with connect(project.warehouse.path, read_only=True) as db:
        released = db.execute(READINGS.format("raw_readings")).fetchall()
        paths = [
            path for (path,) in db.execute("select path from raw_files where section = 'readings'").fetchall()
        ]
    with (project.site.folder / paths[0]).open("a") as file:
        file.write("\n")
    assert ingest(project)["readings"]["files read"] == 1
    for path in paths:
        (project.site.folder / path).unlink()
    ingest(Project(project.site.model_copy(update={"timezone": "Europe/Vienna"}), project.home))
    with project.warehouse.reading() as db:
        assert db.execute(READINGS.format("raw_ranked_readings")).fetchall() == released
        assert db.execute("select distinct kind from raw_events").fetchall() == [("read_again",)]
