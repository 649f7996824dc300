from datetime import UTC, datetime
from pathlib import Path

import click

from energy_pipeline.cli.billing import send_letters, with_ledger, write_documents
from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import section
from energy_pipeline.community.billing.bank_files import withdraw_file
from energy_pipeline.community.billing.document import Document, stored_documents
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.ledger import Ledger
from energy_pipeline.community.billing.letters import invoice_key, invoice_letters
from energy_pipeline.community.billing.month_end import issue_month, lacking_details
from energy_pipeline.community.billing.outbox import decide_unsure
from energy_pipeline.community.billing.terminal import document_lines
from energy_pipeline.community.intervals import months_closed_without_billing
from energy_pipeline.community.statements import is_closed
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.web.publish import publish


@click.command("invoices")
@with_project
@click.option(
    "--month", required=True, metavar="MONTH", help="The month with whose closing they were issued."
)
@click.option(
    "--out", type=click.Path(path_type=Path, file_okay=False), help="The folder for the PDFs and bank files."
)
@click.option("--send", is_flag=True, help="Mail them to the members who have not had them.")
@click.option("--dry-run", is_flag=True, help="Only show what would be issued, ordered and sent.")
@click.option("--member", metavar="NAME", help="This member alone, and no bank files.")
@click.option(
    "--issue", is_flag=True, help="Issue them with today's settings, and cancel earlier ones that differ."
)
@click.option("--resend", multiple=True, metavar="MEMBER", help="Mail this member again.")
@click.option(
    "--arrived", multiple=True, metavar="MEMBER", help="This member has had an unsure or failed mail."
)
@click.option(
    "--withdraw", multiple=True, metavar="FILE", help="A bank file that the bank refused: make a new one."
)
def command(
    project: Project,
    month: str,
    out: Path | None,
    send: bool,
    dry_run: bool,
    member: str | None,
    issue: bool,
    resend: tuple[str, ...],
    arrived: tuple[str, ...],
    withdraw: tuple[str, ...],
) -> None:
    """List a month's invoices, write them with their bank files, and mail them."""
    wanted = Month.parse(month)
    if dry_run and (resend or arrived or withdraw):
        raise InputError("--resend, --arrived and --withdraw have no dry run.")
    if issue:
        issued = issue_month(project, wanted, datetime.now(UTC), member=member, dry_run=dry_run)
        section(
            "It would issue:" if dry_run else "Issued:",
            document_lines(issued, with_margin=False) or ["Nothing: no document would differ."],
        )
        section("Worth knowing:", lacking_details(project.site, issued))
        if dry_run:
            return
        publish(project)
    with with_ledger(project) as ledger:
        documents = _documents(project, ledger, wanted, member)
        with ledger.books() as books:
            for name in withdraw:
                if refusal := withdraw_file(books, wanted.first_day, Path(name).name):
                    raise InputError(refusal)
            for names, has_arrived in ((resend, False), (arrived, True)):
                keys = [
                    invoice_key(each.payment.reference)
                    for name in names
                    for each in _of(documents, name, wanted)
                ]
                decide_unsure(books, keys, has_arrived=has_arrived)
        if out:
            for name in withdraw:  # so that it is not uploaded by mistake
                (out / Path(name).name).unlink(missing_ok=True)
            write_documents(project, ledger, documents, out, dry_run=dry_run, with_bank_files=member is None)
        if send or resend or dry_run:
            chosen = [each for each in documents if send or dry_run or each.head.member in resend]
            send_letters(project, ledger, list(invoice_letters(ledger, chosen)), dry_run)
        elif not (out or issue or arrived or withdraw):
            section(f"Issued with {wanted}:", document_lines(documents, with_margin=member is None))


def _documents(project: Project, ledger: Ledger, month: Month, member: str | None) -> list[Document]:
    with ledger.books() as books:
        documents = stored_documents(books, "month = ?", str(month.first_day))
    if documents:
        return documents if member is None else _of(documents, member, month)
    billing = billing_of(project.site)
    with project.warehouse.reading() as db:
        if not is_closed(db, month):
            cause = f"it is not closed. Close it with  energy-pipeline close-month SITE --month {month}"
        elif month.first_day in months_closed_without_billing(db):
            cause = "it was closed before  billing:  was set. To invoice it all the same, add  --issue"
        elif not billing.ends_period(month.first_day):
            cause = f"they come with the last month of the {billing.every}."
        else:
            cause = "nothing was owed, or a later month's closing issued them."
    raise InputError(f"No invoices were issued with {month}: {cause}")


def _of(documents: list[Document], member: str, month: Month) -> list[Document]:
    if not (own := [each for each in documents if each.head.member == member]):
        members = {each.head.member for each in documents}
        raise InputError(f'"{member}" has no document for {month}. {suggest(member, members)}')
    return own
