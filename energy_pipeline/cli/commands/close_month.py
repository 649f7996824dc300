from collections.abc import Iterable
from datetime import UTC, datetime

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.community.closing import close_month
from energy_pipeline.community.preview import bill_lines, correction_lines
from energy_pipeline.community.review import Review, review_month
from energy_pipeline.community.tables import require_current
from energy_pipeline.community.unread import unread_files
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.web.publish import publish


@click.command("close-month")
@with_project
@click.option("--month", required=True, metavar="MONTH", help="Like 2024-03.")
@click.option(
    "--dry-run", is_flag=True, help="Only show the bills and corrections. Fails if closing would be refused."
)
@click.option("--force", is_flag=True, help="Close in spite of the refusals that --dry-run shows.")
def command(project: Project, month: str, dry_run: bool, force: bool) -> None:
    """Make a month's statements final.

    This cannot be undone, so look first with --dry-run. Whatever changes later is billed as a correction
    with the next open month.
    """
    closing, site, now = Month.parse(month), project.site, datetime.now(UTC)
    with project.warehouse.reading() as db:
        require_current(db, site)
    unread = unread_files(project, closing)
    if dry_run:
        with project.warehouse.reading() as db:
            review = review_month(db, site, closing, now, unread)
        _section(f"Closing {closing} would bill:", bill_lines(review.statements) if review.statements else ())
        _details(review, force)
        review.require_closable(force=force)
        click.echo(f"{closing} can be closed. Nothing was changed.")
        return
    with project.warehouse.transaction() as db:
        review = close_month(db, site, closing, now, force=force, unread=unread)
    _details(review, force)
    click.echo(f"Closed {closing}. Statements: {len(review.statements)}.")
    publish(project)  # so that members see it in the portal without waiting for a run


def _details(review: Review, force: bool) -> None:
    _section("Corrections:", correction_lines(review.statements))
    _section("Worth knowing:", review.notes)
    _section("Overridden by --force:", review.refusals if force else ())


def _section(title: str, lines: Iterable[str]) -> None:
    if body := "".join(f"  {line}\n" for line in lines):
        click.echo(f"{title}\n{body}")
