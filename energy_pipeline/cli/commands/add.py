from pathlib import Path

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import section
from energy_pipeline.ingest.addition_preview import change_lines, doubts, reading_lines
from energy_pipeline.ingest.additions import HAS_IT, present_content, read_additions, require_taken, store
from energy_pipeline.project import Project


@click.command("add")
@with_project
@click.argument("file", type=click.Path(path_type=Path, exists=True, dir_okay=False))
@click.option(
    "--source", metavar="FILES", help="The source's `files` in site.yaml, where several could read it."
)
@click.option("--dry-run", is_flag=True, help="Only show how it is read, and what it would change.")
def command(project: Project, file: Path, source: str | None, dry_run: bool) -> None:
    """Copy a download to where its source reads it. The next run takes it in."""
    site = project.site
    additions = read_additions(site, file.name, file.read_bytes(), source)
    for addition in additions:
        section(f"{file.name} is read as {addition.section}:", list(reading_lines(site, addition)))
        section("Its intervals, beside the stored ones:", list(change_lines(project, addition)))
        section("Worth knowing:", list(doubts(site, addition)))
        require_taken(project, addition)
    first = additions[0]
    if Path(first.path).suffix.lower() != file.suffix.lower():
        click.echo("Its name gets the ending that its source looks for. Its content stays as it is.")
    if (present := present_content(site, first)) == first.content:
        click.echo(f"{HAS_IT}, as {first.path}.")
    elif dry_run:
        fate = (
            "are dropped, as the source is a mirror"
            if any(each.source.mirror for each in additions)
            else "stay"
        )
        replaced = f", in place of the present file. Stored values that it lacks {fate}" * (
            present is not None
        )
        click.echo(f"It would be saved as {first.path}{replaced}. Nothing was changed.")
    else:
        kept = store(project, first)
        click.echo(
            f"Saved it as {first.path}." + (f" The file that was there is kept as {kept}" if kept else "")
        )
