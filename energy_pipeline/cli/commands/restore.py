from pathlib import Path
from zoneinfo import ZoneInfo

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.project import Project


@click.command("restore")
@with_project
@click.argument("file", type=click.Path(path_type=Path, exists=True, dir_okay=False))
def command(project: Project, file: Path) -> None:
    """Put a backup's warehouse, models and logins in place, and keep what they replace."""
    from energy_pipeline.backup.restoring import restore
    from energy_pipeline.community.billing.mirror import update_mirror
    from energy_pipeline.ingest.deliveries.wording import named
    from energy_pipeline.plan.handing_over import hand_over
    from energy_pipeline.web.publish import publish

    restored = restore(project, file)
    made_at = restored.manifest.made_at.astimezone(ZoneInfo(project.site.timezone))
    click.echo(f"Restored {restored.manifest}, as of {made_at:%Y-%m-%d %H:%M}.")
    if restored.carried:
        click.echo(
            f"Kept what was delivered since then, by {named(restored.carried)}. "
            "The next run takes it in. To be rid of a file's rows, use  energy-pipeline forget."
        )
    if restored.kept:
        click.echo(f"What they replaced is kept in {restored.kept}")
    hand_over(project)
    update_mirror(project)
    click.echo(f"The report is at {publish(project)}")
