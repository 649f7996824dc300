from pathlib import Path

import click

from energy_pipeline.cli.billing import send_letters, today, with_ledger
from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import write_files
from energy_pipeline.community.billing.accounts import Accounts
from energy_pipeline.community.billing.document import stored_documents
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.journal import journal
from energy_pipeline.community.billing.year import Year
from energy_pipeline.community.documents import as_csv, as_excel, file_stems
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project


@click.command("annual")
@with_project
@click.option("--year", required=True, type=click.IntRange(1970, 2199), metavar="YEAR", help="Like 2024.")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="The folder to fill."
)
@click.option("--send", is_flag=True, help="Also mail each member their statement.")
@click.option("--dry-run", is_flag=True, help="Write the files, and only show what would be sent.")
def command(project: Project, year: int, out: Path, send: bool, dry_run: bool) -> None:
    """Write a year's statements for the members, its summary for the general meeting, and its journal."""
    with with_ledger(project) as ledger:
        with ledger.books() as books:
            documents, accounts = stored_documents(books, "year = ?", year), Accounts(books)
            bookings = journal(documents, accounts, year)
        if len(bookings) == 1:
            raise InputError(f"Nothing has been invoiced for {year}, or paid in it.")
        if len(currencies := {each.head.currency for each in documents} | {str(project.site.currency)}) > 1:
            documents = []  # amounts in two currencies have no sum
            click.echo(
                f"{year} has only a journal, as it has amounts in {' and '.join(sorted(currencies))}.",
                err=True,
            )
        own = Year(project.site, year, today(project), documents, accounts)
        files = {
            f"{year}-journal.csv": as_csv(bookings),
            f"{year}-journal.xlsx": as_excel({"Journal": bookings}),
        }
        files |= {f"{year}-summary.pdf": own.summary()} if documents else {}
        write_files(out, files.items())
        stems = file_stems(own.by_member)
        count = write_files(
            out, ((f"{year}-statement-{stem}.pdf", own.statement(name)) for name, stem in stems.items())
        )
        click.echo(f"Wrote {', '.join(files)} and {count:,} statement{'s' * (count != 1)} to {out}")
        if (billing := billing_of(project.site)).every != "month":
            click.echo(f"A closed month is in them only once its {billing.every} is invoiced.")
        if send or dry_run:
            send_letters(project, ledger, list(map(own.letter, own.by_member)), dry_run)
