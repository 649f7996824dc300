"""Telling that a `run` has nothing to do, without loading Dagster.

A run that ends well leaves a note with two hashes: of its inputs as it began, and of its outputs as it ended.
"""

import os
import sysconfig
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.files import folder_state, replacing
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.findings.updating import update_findings
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.sources.news import sources_fingerprint
from energy_pipeline.project import REPORT, Project
from energy_pipeline.quality.checks.series import changed_by_clock
from energy_pipeline.quality.series_rules import SiteRules
from energy_pipeline.site.clock import latest_cron_time
from energy_pipeline.site.loading import load_site
from energy_pipeline.warehouse import sql_models
from energy_pipeline.warehouse.database import scalar

NOTE = "last_run"  # in the home folder
UNFINISHED = """
    select exists (from log_pending)
        or exists (from core_versions where last_at + $step > $began)  -- an interval had not ended
"""


@dataclass(frozen=True)
class RunNote:
    project: Project
    at: pd.Timestamp | None
    began: pd.Timestamp
    inputs: str

    @classmethod
    def begin(cls, project: Project, at: pd.Timestamp | None) -> Self:
        """The inputs hold the day, so that what ages by the day is looked at, and old files are pruned."""
        site, now = project.site, pd.Timestamp.now("UTC")
        issues = [latest_cron_time(each.issue, site.timezone, at or now) for each in site.forecasts.values()]
        days = [moment.tz_convert(site.timezone).date() for moment in (now, at or now)]
        variables = sorted(item for item in os.environ.items() if item[0].startswith("ENERGY_PIPELINE_"))
        code = [folder_state(folder, "__pycache__") for folder in (sql_models.PACKAGE, sql_models.folder())]
        packages = _file_state(Path(sysconfig.get_path("purelib")))  # an installation changes the folder
        asked = at is None, issues, days, str(site.file), variables
        sources = sources_fingerprint(project, of_any_reading=True)
        return cls(project, at, now, digest(asked, sources, code, packages))

    def has_nothing_to_do(self) -> bool:
        """Whether the last run had the same inputs, and the time since has changed nothing."""
        project, site = self.project, self.project.site
        if site.open_meteo or (self.at and self.at > self.began) or not self._is_unchanged():
            return False
        clock = site.grid.floor(self.began).value // 1000
        with project.warehouse.reading() as db:
            if changed_by_clock(db, SiteRules.read(site), clock):
                return False
        return not RunLog(project.home).read().failures and not update_findings(project, self.at)

    def keep(self, *, was_idle: bool = False) -> None:
        """Call it when the run has ended well. Without the note, the next run only takes longer."""
        project, file = self.project, self.project.home / NOTE
        with suppress(OSError, InputError):
            worked_at = self._recorded()[0] if was_idle else str(time.time())
            with project.warehouse.reading() as db:
                is_unfinished = scalar(db, UNFINISHED, {"step": project.site.step, "began": self.began})
            # site.yaml may have been edited between its loading and its hashing.
            if not is_unfinished and load_site(project.site.file) == project.site:
                with replacing(file) as scratch:
                    scratch.write_text(f"{worked_at} {self.inputs} {self._outputs()}", encoding="utf-8")

    def _is_unchanged(self) -> bool:
        with suppress(OSError, ValueError):
            worked_at, inputs, outputs = self._recorded()
            is_recent = time.time() - float(worked_at) < self.project.site.keep.total_seconds()
            return is_recent and inputs == self.inputs and outputs == self._outputs()
        return False

    def _recorded(self) -> list[str]:
        return (self.project.home / NOTE).read_text(encoding="utf-8").split()

    def _outputs(self) -> str:
        home, warehouse = self.project.home, self.project.warehouse
        folders = [folder_state(folder) for folder in (self.project.models, home / "plan")]
        present = [(home / name).exists() for name in (REPORT, "snapshot/documents.sqlite", "dagster")]
        return digest(folders, present, *map(_file_state, (warehouse.path, warehouse.journal)))


def _file_state(path: Path) -> tuple[int, int] | None:
    return (status.st_size, status.st_ctime_ns) if path.exists() and (status := path.stat()) else None
