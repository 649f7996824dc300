"""What the treasurer's commands share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path

import click

from energy_pipeline.cli.output import write_file, write_files
from energy_pipeline.community.billing import ledger, outbox
from energy_pipeline.community.billing.bank_files import bank_files
from energy_pipeline.community.billing.document import Document
from energy_pipeline.community.billing.invoice_page import pdfs_of
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.mirror import STAGE, require_whole, update_mirror
from energy_pipeline.community.billing.month_end import today_at
from energy_pipeline.community.billing.terminal import counts_text, delivery_line
from energy_pipeline.community.documents import file_stems
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.warehouse.records import finished_with
from energy_pipeline.web.publish import publish


def today(project: Project) -> date:
    return today_at(project.site, datetime.now(UTC))


@contextmanager
def with_ledger(project: Project) -> Iterator[ledger.Ledger]:
    """Afterwards out_invoices, the findings and the pages are brought up to date, also if the block fails."""
    billing_of(project.site)
    with ledger.opened(project.home) as own:
        with project.warehouse.reading() as db, own.books() as books:
            require_whole(db, books)
            before = finished_with(db, STAGE)
        try:
            yield own
        finally:
            update_mirror(project)
            with project.warehouse.reading() as db:
                has_changed = finished_with(db, STAGE) != before
            if has_changed:
                publish(project)


def send_letters(
    project: Project, own: ledger.Ledger, letters: Sequence[outbox.Letter], dry_run: bool
) -> None:
    """Raises InputError unless every member with an address has their mail."""
    if not dry_run:
        outbox.mail_of(project.site)
    counts = Counter[str]()
    for delivery in outbox.send(project, own, letters, today(project), dry_run=dry_run):
        counts[delivery.outcome] += 1
        if line := delivery_line(delivery):
            click.echo(line)
    click.echo(f"Mails: {counts_text(counts)}.{' Nothing was sent.' * dry_run}")
    remedies = ["Send again to reach those who got nothing."] * bool(counts["failed"])
    if counts["unsure"] and letters[0].purpose == "invoice":
        remedies.append("Ask where it is unsure, and then give  --resend MEMBER  or  --arrived MEMBER")
    if remedies and not dry_run:
        raise InputError(f"Not every mail is known to have gone. {' '.join(remedies)}")


def write_documents(
    project: Project,
    own: ledger.Ledger,
    documents: list[Document],
    out: Path,
    *,
    dry_run: bool = False,
    with_bank_files: bool = True,
) -> None:
    """A dry run writes the PDFs too, as they are there to be looked at, but makes no bank file."""
    stems = file_stems({each.head.member for each in documents})
    names = (f"{each.number}-{stems[each.head.member]}.pdf" for each in documents)
    count = write_files(out, zip(names, pdfs_of(own, documents), strict=True))
    click.echo(f"Wrote {count:,} PDF{'s' * (count != 1)} to {out}")
    if not with_bank_files:
        return
    with own.books() as books:
        files, left_out = bank_files(books, project.site, documents[0].month, today(project))
        if dry_run:
            books.rollback()
    for file in files:
        payments = f"{file.payments:,} payment{'s' * (file.payments != 1)}"
        what = f"{payments} of {file.total} EUR in all, for {file.due_on}"
        if file.is_executed:
            click.echo(f"{file.name} is not written again: the bank's statement shows that it was executed.")
        elif dry_run:
            click.echo(f"{file.name} {'would hold' if file.is_new else 'holds'} {what}.")
        else:
            write_file(out / file.name, file.content)
            again = f" It is the file of {file.made_on}: do not upload it a second time." * (not file.is_new)
            click.echo(f"Wrote {out / file.name}: {what}.{again}")
    for text in left_out:
        click.echo(text, err=True)
