import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.quality import entered_corrections


@click.command("correct")
@with_project
@click.option("--series", required=True, metavar="NAME", help="A series, or a pattern.")
@click.option(
    "--from", "start", required=True, metavar="TIME", help="Local, like 2024-03-01 14:00, or a day."
)
@click.option("--to", "end", required=True, metavar="TIME", help="The end. A day counts whole.")
@click.option("--kwh", default="", metavar="NUMBER", help="The true energy of the whole time.")
@click.option("--value", default="", metavar="NUMBER", help="The true value throughout, like mean kW.")
@click.option("--exclude", is_flag=True, help="The readings are false, and the truth is not known.")
@click.option("--quantity", default="", metavar="NAME", help="If it is not the series' own.")
@click.option("--note", default="", metavar="TEXT", help="Why. Members see it beside a corrected bill.")
@click.option("--withdraw", is_flag=True, help="Take back the correction with this series and these times.")
def command(
    project: Project,
    series: str,
    start: str,
    end: str,
    kwh: str,
    value: str,
    exclude: bool,
    quantity: str,
    note: str,
    withdraw: bool,
) -> None:
    """Enter a correction of readings. The next run applies it."""
    if sum(map(bool, (kwh, value, exclude, withdraw))) != 1:
        raise InputError("Give one of  --kwh, --value, --exclude  and  --withdraw.")
    first, last = (" ".join(text.replace("T", " ").split()) for text in (start, end))
    correction = entered_corrections.Entered(
        series, first, last, value, kwh, quantity, " ".join(note.split())
    )
    (entered_corrections.withdraw if withdraw else entered_corrections.enter)(project, correction)
    click.echo(
        f"{'Withdrew' if withdraw else 'Entered'} the correction of {series} from {correction.start} to "
        f"{correction.end}."
    )
