"""`defs`, for Dagster: the site in ENERGY_PIPELINE_SITE and ENERGY_PIPELINE_HOME, or else the demo."""

import os
from pathlib import Path

import pandas as pd

from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.demo import write_demo_site
from energy_pipeline.memory_settings import apply_memory_settings
from energy_pipeline.project import Project


def _site() -> Path:
    if named := os.environ.get("ENERGY_PIPELINE_SITE"):
        return Path(named)
    demo = Path("demo")
    if not (demo / "site.yaml").exists():
        write_demo_site(demo, pd.Timestamp.now("UTC"))
    return demo


apply_memory_settings()
defs = build_definitions(Project.open(_site(), os.environ.get("ENERGY_PIPELINE_HOME")))
