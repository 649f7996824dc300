"""Runs `init` on a folder, and reads back what its site.yaml counts."""

import pandas as pd
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.ingest.reading.channels import batches, counters_to_intervals
from energy_pipeline.ingest.sources.files import find_files, read_site_file
from energy_pipeline.project import Project
from energy_pipeline.site.series import TOTALS


def run(*arguments, input=""):
    return CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)


def read_source(site, source):
    """A source's values without a warehouse. Where files overlap, the one that reaches further counts."""
    parsed = [read_site_file(site, source, name) for name in find_files(site, source.files)]
    channels = [each for file in sorted(parsed, key=lambda file: file.last_stamp) for each in file.channels]
    tables = batches(counters_to_intervals(channels)[0], source.delay, always_known=False)
    rows = pd.concat(table.to_pandas() for table in tables)
    return rows.drop_duplicates(["name", "quantity", "starts_at"], keep="last")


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
