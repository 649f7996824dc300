"""Runs `init` on a folder, and reads back what its site.yaml counts."""

from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.ingest.sources.files import read_source
from energy_pipeline.project import Project
from energy_pipeline.site.series import TOTALS


def run(*arguments, input=""):
    return CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)


def counted(folder):
    """By series, its kind and its kWh."""
    site, found = Project.open(folder).site, {}
    for source in site.readings:
        rows = read_source(site, source).query("quantity == 'power'")
        kwh = rows["value"] * (rows["ends_at"] - rows["starts_at"]).dt.total_seconds() / 3600
        found |= {
            name: (site.settings_of(name).kind, own) for name, own in kwh.groupby(rows["name"]).sum().items()
        }
    return found


def net_kwh(folder):
    """Demand less generation."""
    return sum(kwh if kind in TOTALS["total_demand"] else -kwh for kind, kwh in counted(folder).values())
