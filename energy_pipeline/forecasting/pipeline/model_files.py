"""Where a cutoff's model files are, and which of them need not be tested again."""

import pandas as pd

from energy_pipeline.files import folder_state
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.hashing import digest
from energy_pipeline.project import Project
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.records import finish, finished_with

STAGE = "tested models"


def folder_of(site: Site, forecast: str, cutoff: int) -> str:
    """Under the home's folder of models."""
    return f"{forecast}/{pd.Timestamp(cutoff, unit='s', tz=site.timezone):%Y-%m-%d}"


def record_tested(db: Connection, project: Project, forecast: str, cutoff: int) -> None:
    """Notes that the cutoff's files in core_models can all be loaded."""
    if (state := _state(project, forecast, cutoff)) != finished_with(db, STAGE, f"{forecast} {cutoff}"):
        finish(db, STAGE, f"{forecast} {cutoff}", state)


def is_tested(db: Connection, project: Project, forecast: str, cutoff: int) -> bool:
    """Never with a plugin, whose package can change while its files stay as they are."""
    site = project.site
    is_untouched = finished_with(db, STAGE, f"{forecast} {cutoff}") == _state(project, forecast, cutoff)
    return is_untouched and not any(Candidates.of(site, series).plugins for series in site.series.values())


def tested_files(db: Connection, project: Project, forecast: str, cutoff: int) -> dict[str, bool]:
    """The cutoff's files, if none has been touched since its test, each with whether it is a fallback."""
    query = "select file, fallback is not null from core_models where forecast = ? and epoch(cutoff) = ?"
    tested = is_tested(db, project, forecast, cutoff)
    return dict(db.execute(query, [forecast, cutoff]).fetchall()) if tested else {}


def _state(project: Project, forecast: str, cutoff: int) -> str:
    return digest(folder_state(project.models / folder_of(project.site, forecast, cutoff)))
