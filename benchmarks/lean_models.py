"""What lean models cost in accuracy: a real site's backfill with lean models for every series.

    python -m benchmarks.lean_models SHARED [SITE]

Compare its scores with those of `benchmarks.sites`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from energy_pipeline.defs.launch import backfill
from energy_pipeline.forecasting.training import candidates
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("site", nargs="?", default="commons")
    given = parser.parse_args()
    site = given.shared / "sites" / given.site
    months = json.loads((site / "benchmark.json").read_text())
    with tempfile.TemporaryDirectory() as home, patch.object(candidates, "LEAN_ABOVE_SERIES", 0):
        project = Project.open(site, home)
        backfill(project, Month.parse(months["from"]), Month.parse(months["to"]))
        subprocess.run([sys.executable, given.shared / "score.py", site, project.warehouse.path], check=True)


if __name__ == "__main__":
    main()
