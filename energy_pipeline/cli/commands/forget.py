import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.project import Project


@click.command("forget")
@with_project
@click.argument("files", nargs=-1, metavar="FILE...")
@click.option("--removed", is_flag=True, help="Only the rows of sources that site.yaml no longer has.")
@click.option("--move-away", is_flag=True, help="Also move the file to the home folder's replaced/.")
@click.option("--dry-run", is_flag=True, help="Say what would be dropped, and change nothing.")
def command(project: Project, files: tuple[str, ...], removed: bool, move_away: bool, dry_run: bool) -> None:
    """Drop all rows that a file has ever given. FILE is its path or a glob, and need not exist any more."""
    from energy_pipeline.ingest.deliveries.wording import counted, days, named
    from energy_pipeline.ingest.forgetting import forget

    if not (files or removed):
        raise click.UsageError("Name a file, or give --removed.")
    found = forget(project, files, removed=removed, dry_run=dry_run, move_away=move_away)
    said = f"{'Would drop' if dry_run else 'Dropped'} {counted(found.rows, 'value')} of {named(found.paths)}"
    if found.first and found.last:
        said += f", for {named(found.names)} {days(found.first, found.last, project.site.timezone)}"
    click.echo(f"{said}.")
    if found.only_stored:
        click.echo(
            f"The site's files no longer hold {found.only_stored:,} of them, so no run brings those back. "
            "To mend only some values, save the right ones under the file's name instead."
        )
    if found.still_there:
        click.echo(
            f"Still among the site's files: {named(found.still_there)}. The next run reads that anew, as the "
            "latest delivery. To be rid of its rows, move it away before then."
        )
    if found.closed_months:
        click.echo(
            f"Closed months had rows from it: {', '.join(found.closed_months)}. Their statements stay as "
            "billed. After the next run,  close-month --dry-run  shows any corrections that follow."
        )
    if not dry_run:
        click.echo("The next run brings the other tables up to date.")
