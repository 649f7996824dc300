from datetime import UTC, datetime

import click

from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import hint, section
from energy_pipeline.community.billing.month_end import MonthEnd, end_month
from energy_pipeline.community.billing.terminal import document_lines
from energy_pipeline.community.preview import bill_lines, correction_lines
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
@click.option("--last-number", metavar="NUMBER", help="After a restore: the last invoice that went out.")
def command(project: Project, month: str, dry_run: bool, force: bool, last_number: str | None) -> None:
    """Make a month's statements final and, with `billing`, issue its invoices.

    This cannot be undone, so look first with --dry-run. Whatever changes later is billed as a correction
    with the next open month.
    """
    closing, billing = Month.parse(month), project.site.billing
    ended = end_month(
        project, closing, datetime.now(UTC), force=force, dry_run=dry_run, last_number=last_number
    )
    statements = ended.review.statements
    if dry_run:
        title = f"Closing {closing} would bill{', before fees and VAT' if billing else ''}:"
        section(title, bill_lines(statements) if statements else ())
        _details(ended, "It would issue:", force)
        ended.review.require_closable(force=force)
        click.echo(f"{closing} can be closed. Nothing was changed.")
        return
    _details(ended, "Issued:", force)
    click.echo(f"Closed {closing}. Statements: {len(statements)}.")
    if ended.documents:
        hint(
            f"Write and send its documents with  energy-pipeline invoices SITE --month {closing} --out DIR "
            "--send"
        )
    elif billing and not billing.ends_period(closing.first_day):
        click.echo(f"Its invoices are issued with the last month of the {billing.every}.")
    publish(project)  # so that members see it in the portal without waiting for a run


def _details(ended: MonthEnd, issued: str, force: bool) -> None:
    review = ended.review
    section("The grid operator's allocation, which is billed, beside our own result:", review.comparison)
    section("Corrections:", correction_lines(review.statements))
    section(issued, document_lines(ended.documents))
    section("Worth knowing:", review.notes)
    section("Overridden by --force:", review.refusals if force else ())
