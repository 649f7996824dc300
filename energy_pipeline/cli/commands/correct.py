import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.quality import entered_corrections
from energy_pipeline.quality.correction_preview import preview_lines


@click.command("correct")
@with_project
@click.option("--series", required=True, metavar="NAME", help="A series, or a pattern.")
@click.option(
    "--from", "start", required=True, metavar="TIME", help="Local, like 2024-03-01 14:00, or a day."
)
@click.option("--to", "end", required=True, metavar="TIME", help="The end. A day counts whole.")
@click.option("--kwh", default="", metavar="NUMBER", help="The true energy of the whole time.")
@click.option("--value", default="", metavar="NUMBER", help="The true value throughout, like mean kW.")
@click.option("--quantity", default="", metavar="NAME", help="If it is not the series' own.")
@click.option("--note", default="", metavar="TEXT", help="Why. Members see it beside a corrected bill.")
@click.option("--withdraw", is_flag=True, help="Take back the correction with this series and these times.")
@click.option("--dry-run", is_flag=True, help="Only show what it would change.")
def command(
    project: Project,
    series: str,
    start: str,
    end: str,
    kwh: str,
    value: str,
    quantity: str,
    note: str,
    withdraw: bool,
    dry_run: bool,
) -> None:
    """Enter a correction of readings. With no number, it excludes them. The next run applies it."""
    first, last = (" ".join(text.replace("T", " ").split()) for text in (start, end))
    correction = entered_corrections.Entered(
        series, first, last, value, kwh, quantity, " ".join(note.split())
    )
    if withdraw:
        if kwh or value or dry_run:
            raise InputError("--withdraw takes no number, and has no dry run.")
        entered_corrections.withdraw(project, correction)
    else:
        for line in preview_lines(project, entered_corrections.as_period(project, correction)):
            click.echo(line)
        if dry_run:
            click.echo("Nothing was changed.")
            return
        entered_corrections.enter(project, correction)
    click.echo(f"{'Withdrew' if withdraw else 'Entered'} the correction of {series} from {first} to {last}.")
