from pathlib import Path

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project


@click.command("export")
@with_project
@click.argument("series")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="The folder to write to."
)
@click.option("--forecast", metavar="NAME", help="Whose model.  [default: the first in site.yaml]")
def command(project: Project, series: str, out: Path, forecast: str | None) -> None:
    """Write a series' newest model as ONNX, for other programs."""
    from energy_pipeline.forecasting.export.writing import export

    site = project.site
    if not site.forecasts:
        raise InputError(f"{site.file}: there is no forecast, and so no model. Add one under  forecasts:")
    site.require_forecast(forecast)
    for file in export(project, series, forecast or next(iter(site.forecasts)), out):
        click.echo(file)
