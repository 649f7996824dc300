"""A site together with the folder that holds its state."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from energy_pipeline.files import made_folder
from energy_pipeline.site.loading import load_site
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Warehouse

HOME = ".energy-pipeline"  # in the site's folder, unless another is named
# In the home folder, and known to more than one package.
MODELS, WORK, LOGINS, REPORT = "models", "work", "logins.sqlite", "report.html"
LEDGER, ACTIONS = "billing.sqlite", "actions"
DEFINITIONS = "energy_pipeline.definitions"  # the module, which Dagster also takes for the location's name
PORT = 8000  # the portal's
IN_PORTAL = "ENERGY_PIPELINE_IN_PORTAL"  # an environment variable: a command's output is shown on a page
RUNNING = "running"  # in the folder of each Dagster instance: the locks of its runs
RESTORED = "restored"  # a file as old as the last restore


def default_home(site: Path) -> Path:
    """For a site.yaml or its folder, whether or not it can be read."""
    return (site if site.is_dir() else site.parent) / HOME


@dataclass(frozen=True)
class Project:
    site: Site
    home: Path

    @classmethod
    def open(cls, site: Path | str, home: Path | str | None = None) -> Self:
        """`site` is a site.yaml or its folder. Nothing is written until the warehouse is used."""
        settings = load_site(Path(site))
        return cls(settings, Path(home).resolve() if home else settings.folder / HOME)

    @property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.home / "warehouse.duckdb")

    @property
    def models(self) -> Path:
        return self.home / MODELS

    def folder(self, name: str = "") -> Path:
        """A folder under the home, made if need be."""
        return made_folder(self.home / name)
