"""An installed copy has only what the wheel holds, which a test run from the checkout would never notice."""

import tarfile
import zipfile
from pathlib import Path

from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def files_under(folder):
    paths = (path for path in (ROOT / folder).rglob("[!.]*") if path.is_file())
    return {path.relative_to(ROOT).as_posix() for path in paths if "__pycache__" not in path.parts}


def test_a_wheel_built_from_the_source_archive_holds_every_module_template_and_sql_file(tmp_path):
    [archive] = SdistBuilder(str(ROOT)).build(directory=str(tmp_path))
    with tarfile.open(archive) as source:
        source.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4 on
        source.extractall(tmp_path / "source")
    [unpacked] = (tmp_path / "source").iterdir()

    [wheel] = WheelBuilder(str(unpacked)).build(directory=str(tmp_path), versions=["standard"])

    with zipfile.ZipFile(wheel) as built:
        held = {name for name in built.namelist() if ".dist-info/" not in name}
    needed = files_under("energy_pipeline") | {
        f"energy_pipeline/{name}" for name in files_under("dbt_like_sql")
    }
    assert {".py", ".sql", ".html", ".css", ".yaml"} <= {Path(name).suffix for name in needed}
    assert held == needed
