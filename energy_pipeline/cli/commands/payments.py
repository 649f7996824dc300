from collections import Counter
from decimal import Decimal
from pathlib import Path

import click

from energy_pipeline.cli.billing import send_letters, today, with_ledger
from energy_pipeline.cli.options import with_project
from energy_pipeline.cli.output import hint, section, write_files
from energy_pipeline.community.billing.accounts import STATEMENTS_REACH
from energy_pipeline.community.billing.ledger import note
from energy_pipeline.community.billing.letters import reminders
from energy_pipeline.community.billing.payments import UNDECIDED, Payments, read_statements, stored_entries
from energy_pipeline.community.billing.terminal import balance_lines, counts_text, entry_lines
from energy_pipeline.community.documents import file_stems
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.typed_values import read_number

ENTRY = click.IntRange(1, 10**12)
HOW_TO_DECIDE = "Decide each with  --accept ENTRY  or  --assign ENTRY=MEMBER  or  --ignore ENTRY\n"


@click.command("payments")
@with_project
@click.argument("files", nargs=-1, type=click.Path(path_type=Path, dir_okay=False))
@click.option("--accept", multiple=True, type=ENTRY, metavar="ENTRY", help="Book an entry as it is proposed.")
@click.option(
    "--assign", multiple=True, metavar="ENTRY=TO", help="Book it on a member, a number or a bank file."
)
@click.option("--ignore", multiple=True, type=ENTRY, metavar="ENTRY", help="It is no member's payment.")
@click.option(
    "--by-hand", multiple=True, metavar="NUMBER[=AMOUNT]", help="It was paid in cash, or is written off."
)
@click.option("--list", "list_all", is_flag=True, help="Show every entry, with what it was booked on.")
@click.option("--remind", is_flag=True, help="Mail a reminder for what is overdue.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    help="With --remind: a folder for the PDFs, to print.",
)
@click.option("--dry-run", is_flag=True, help="Only show what would be booked and sent.")
def command(
    project: Project,
    files: tuple[Path, ...],
    accept: tuple[int, ...],
    assign: tuple[str, ...],
    ignore: tuple[int, ...],
    by_hand: tuple[str, ...],
    list_all: bool,
    remind: bool,
    out: Path | None,
    dry_run: bool,
) -> None:
    """Read the bank's statements in FILES, as camt.053 or CSV, and show what is open."""
    if out and not remind:
        raise InputError("--out goes with  --remind  only.")
    site, day = project.site, today(project)
    with with_ledger(project) as ledger:
        statements = [each for file in files for each in read_statements(site, file, str(file))]
        with ledger.books() as books:
            payments = Payments(books, site)
            [(known,)] = books.execute("select coalesce(max(id), 0) from entries")
            counts = sum(map(payments.take_in, statements), Counter[str]())
            decided = _decide(payments, accept, assign, ignore)
            section("Worth knowing:", payments.recover_credit())
            for text in by_hand:
                payments.settle_by_hand(*_number_and_amount(text), day)
            for remark in dict.fromkeys(remark for each in statements for remark in each.remarks):
                click.echo(remark, err=True)
            if files:
                click.echo(f"Entries: {counts_text(counts)}.\n")
            new = stored_entries(books, f"not {UNDECIDED}")
            new = [each for each in new if list_all or each.id > known or each.id in decided]
            section("It would book:" if dry_run else "Booked:", entry_lines(new, payments.accounts))
            if undecided := entry_lines(stored_entries(books, UNDECIDED), payments.accounts):
                section("Undecided:", undecided)
                hint(HOW_TO_DECIDE)
            reach = note(books, STATEMENTS_REACH)
            title = (
                f"Open, by the bank's statements up to {reach}:"
                if reach
                else "Open, before any statement of the bank:"
            )
            section(title, list(balance_lines(payments.accounts)) or ["Nothing."])
            letters, skipped = reminders(books, site, day) if remind else ([], [])
            if dry_run:
                books.rollback()
                click.echo("Nothing was changed.")
        if remind:
            section("Worth knowing:", skipped)
            if out and letters:
                stems = file_stems({letter.head.member for letter in letters})
                pdfs = (
                    (f"{stems[letter.head.member]}-{name}", pdf)
                    for letter in letters
                    for name, pdf in letter.attachments().items()
                )
                click.echo(f"Wrote the reminders to {out}: {write_files(out, pdfs):,}")
            send_letters(project, ledger, letters, dry_run)


def _decide(
    payments: Payments, accept: tuple[int, ...], assign: tuple[str, ...], ignore: tuple[int, ...]
) -> set[int]:
    decided = {*accept, *ignore}
    for number in accept:
        payments.accept(number)
    for text in assign:
        entry, _, target = text.partition("=")
        if not (entry.isdecimal() and len(entry) < 13 and target):
            raise InputError(f'--assign "{text}": write it like 12=bakery, or 12=2024-00017.')
        payments.assign(int(entry), target)
        decided.add(int(entry))
    for number in ignore:
        payments.ignore(number)
    return decided


def _number_and_amount(text: str) -> tuple[str, Decimal | None]:
    number, _, amount = text.partition("=")
    try:
        return number, read_number(amount, is_money=True) if amount else None
    except ValueError as error:
        raise InputError(f"--by-hand: {error} Write it like 2024-00017=12.50.") from None
