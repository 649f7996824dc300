import click

from energy_pipeline.cli.options import month_range, with_project
from energy_pipeline.community.keys import suggest_keys
from energy_pipeline.community.tables import require_current
from energy_pipeline.project import Project
from energy_pipeline.web.formats import number


@click.command("suggest-keys")
@with_project
@click.option("--from", "first", required=True, metavar="MONTH", help="Like 2024-03, or 2024 for the year.")
@click.option("--to", "last", required=True, metavar="MONTH", help="The last month, itself included.")
def command(project: Project, first: str, last: str) -> None:
    """Find the static keys that would have shared the most, and who would gain and lose by them."""
    months, tariff = month_range(first, last), project.site.tariff
    with project.warehouse.reading() as db:
        require_current(db, project.site)
        keys = suggest_keys(db, months[0], months[-1])
    gain = f"gain {tariff.currency}" if tariff else "gain"
    shown = {
        "key": ("key now", 4),
        "suggested_key": ("suggested", 4),
        "received_kwh": ("received kWh", 1),
        "would_receive_kwh": ("would receive", 1),
        "gain": (gain, 2),
    }
    table = keys[["member"]].assign(
        **{title: [number(value, places) for value in keys[name]] for name, (title, places) in shown.items()}
    )
    click.echo(table.to_string(index=False))
    would, did = (number(keys[name].sum(), 1) for name in ("would_receive_kwh", "received_kwh"))
    click.echo(
        f"\nAs static keys these would have shared {would} kWh, against the {did} kWh that were shared."
    )
    click.echo("Nothing was changed. To adopt them from a day on, give each member a dated key in site.yaml.")
