from pathlib import Path

import click
import pandas as pd

from energy_pipeline.cli.options import month_range, with_project
from energy_pipeline.cli.output import write_file
from energy_pipeline.errors import InputError
from energy_pipeline.plan import variants
from energy_pipeline.plan.payback import unit_prices
from energy_pipeline.plan.what_if import compare
from energy_pipeline.project import Project
from energy_pipeline.spreadsheets import csv_text
from energy_pipeline.web.what_if import notes, readable, what_if_page


@click.command("what-if")
@with_project
@click.option("--from", "first", required=True, metavar="MONTH", help="Like 2024-03, or 2024 for the year.")
@click.option("--to", "last", required=True, metavar="MONTH", help="The last month, itself included.")
@click.option("--battery", multiple=True, metavar="KWH[:KW]", help="A battery's size, or 0 for none.")
@click.option("--device", multiple=True, metavar="CHANGE", help="Like store.capacity_kwh=60, or van=none.")
@click.option("--plant", multiple=True, metavar="SERIES=KW", help="Another size of a plant, like roof=80.")
@click.option(
    "--price",
    multiple=True,
    metavar="[NAME=]PRICE",
    help="Of a kWh of battery or a kW of plant, for the payback.",
)
@click.option("--weights", multiple=True, metavar="AIMS", help="Like cost=2,stability=1.")
@click.option("--flexibility", multiple=True, metavar="HOW", help="interval, controllable, or a share.")
@click.option(
    "--tariff",
    multiple=True,
    type=click.Path(path_type=Path, exists=True, dir_okay=False),
    help="A YAML file with a tariff section.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    help="The folder for what-if.html and what-if.csv.  [default: the home folder]",
)
def command(
    project: Project,
    first: str,
    last: str,
    battery: tuple[str, ...],
    device: tuple[str, ...],
    plant: tuple[str, ...],
    price: tuple[str, ...],
    weights: tuple[str, ...],
    flexibility: tuple[str, ...],
    tariff: tuple[Path, ...],
    out: Path | None,
) -> None:
    """Compare devices, plants, tariffs or weights over months that have been backfilled.

    Repeat an option to try several values; every combination is tried. Nothing is fitted again, and the
    warehouse is left as it is.
    """
    site, plan, months = project.site, project.site.plan, month_range(first, last)
    if plan is None:
        raise InputError(
            f"{site.file}: there is no plan to vary. Add one like  plan: {{forecast: day_ahead}}"
        )
    changes = [
        *(variants.battery_change(plan, text) for text in battery),
        *map(variants.device_change, device),
        *(variants.plant_change(site, text) for text in plant),
        *map(variants.weights_change, weights),
        *(variants.flexibility_change(plan, text) for text in flexibility),
        *(variants.tariff_change(site, file) for file in tariff),
    ]
    tried = variants.variants(site, changes)
    compared = compare(project, tried, months, unit_prices(tried.values(), price))
    currency = next((each.site.tariff.currency for each in tried.values() if each.site.tariff), "")
    days, *others = notes(compared)
    click.echo("\n".join([days, "", readable(compared.table, currency).to_string(), "", *others]))
    page = _save(out or project.home, compared.table, what_if_page(site, compared, currency))
    click.echo(f"The charts are in {page}")


def _save(folder: Path, table: pd.DataFrame, page: str) -> Path:
    rows = table.round(4).astype(object).where(table.notna(), None).to_numpy().tolist()
    write_file(folder / "what-if.csv", csv_text([list(table.columns), *rows]).encode())
    write_file(folder / "what-if.html", page.encode())
    return folder / "what-if.html"
