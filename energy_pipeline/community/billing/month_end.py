"""Closing a month together with its invoices, and issuing a closed month's invoices on request."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

from energy_pipeline.community.billing import ledger, numbers
from energy_pipeline.community.billing.accounts import Accounts
from energy_pipeline.community.billing.document import Document
from energy_pipeline.community.billing.issuing import billing_of, issue_anew, issue_due
from energy_pipeline.community.billing.ledger import Books, note
from energy_pipeline.community.billing.mirror import mirror, require_whole
from energy_pipeline.community.books import last_day_of
from energy_pipeline.community.closing import close_month, close_reviewed, enter_statements, review_to_close
from energy_pipeline.community.review import Review, review_month
from energy_pipeline.community.statements import is_closed
from energy_pipeline.community.tables import community_of, require_current
from energy_pipeline.community.unread import unread_files
from energy_pipeline.community.wording import listed, money
from energy_pipeline.errors import InputError, suggest
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar


@dataclass(frozen=True)
class MonthEnd:
    review: Review
    documents: list[Document] = field(default_factory=list)  # in a dry run, those that would be issued


def today_at(site: Site, now: datetime) -> date:
    return now.astimezone(ZoneInfo(site.timezone)).date()


def end_month(
    project: Project,
    month: Month,
    now: datetime,
    *,
    force: bool = False,
    dry_run: bool = False,
    last_number: str | None = None,
) -> MonthEnd:
    """Raises InputError if the month cannot be closed. A dry run returns the reasons instead."""
    site = project.site
    with project.warehouse.reading() as db:
        require_current(db, site)
    unread = unread_files(project, month)
    if site.billing is None:
        with project.warehouse.reading() if dry_run else project.warehouse.transaction() as db:
            if dry_run:
                return MonthEnd(review_month(db, site, month, now, unread))
            return MonthEnd(close_month(db, site, month, now, force=force, unread=unread))
    with _both_stores(project, dry_run, last_number) as (db, books):
        review = review_to_close(db, site, month, now, unread)
        review = replace(review, refusals=[*review.refusals, *_lost_numbers(books, site, month)])
        if not dry_run:
            close_reviewed(db, site, review, now, force=force)
        elif review.obstacles:
            return MonthEnd(review)
        else:
            enter_statements(db, month, now)
        documents = issue_due(db, books, site, month.first_day, today_at(site, now))
        notes = [*review.notes, *lacking_details(site, documents), *_stranded(books, site, month)]
    if last_number:
        notes.append(
            "If this month was invoiced before the restore, its members now get a second invoice. Do not "
            "upload its new bank files if the old ones were."
        )
    return MonthEnd(replace(review, notes=notes), documents)


def issue_month(
    project: Project, month: Month, now: datetime, *, member: str | None = None, dry_run: bool = False
) -> list[Document]:
    """For a month that was closed without `billing`, or whose documents had a wrong address, fee or rate."""
    site, members = project.site, community_of(project.site).members
    billing_of(site)
    if member is not None and member not in members:
        raise InputError(f'No member is named "{member}". {suggest(member, members)}')
    with _both_stores(project, dry_run, None) as (db, books):
        if not is_closed(db, month):
            raise InputError(f"{month} is not closed. Closing it issues its invoices.")
        query = "select any_value(currency) from closed_statements where billed_in = ?"
        if (currency := scalar(db, query, [month.first_day])) != site.currency:
            raise InputError(f"{month} was closed in {currency}, and invoices are in {site.currency}.")
        for refusal in _lost_numbers(books, site, month + 1):
            raise InputError(refusal)
        return issue_anew(db, books, site, month.first_day, today_at(site, now), member)


@contextmanager
def _both_stores(
    project: Project, dry_run: bool, last_number: str | None
) -> Iterator[tuple[Connection, Books]]:
    """The ledger commits first. After a kill between the two, the same command finds its invoices there."""
    with project.warehouse.transaction() as db, ledger.opened(project.home) as own:
        with own.books() as books:
            require_whole(db, books)
            if last_number:
                numbers.carry_on_after(books, last_number)
            yield db, books
            if dry_run:
                books.rollback()
        if dry_run:
            db.rollback()
            db.begin()
        else:
            with own.books() as books:
                mirror(db, books)


def _lost_numbers(books: Books, site: Site, month: Month) -> Iterator[str]:
    """A month that had ended before the restore may have been invoiced after the backup was made."""
    restored_on = note(books, numbers.RESTORED_ON)
    if restored_on and last_day_of(month.first_day) < date.fromisoformat(restored_on):
        serial = numbers.last_serial(books)
        last = numbers.number_of(serial, billing_of(site).prefix) if serial else "none"
        yield (
            f"The invoices are from a backup that was restored on {restored_on}, and their last number is "
            f"{last}. If any were issued after that backup, their numbers must not be given again: name the "
            "last one that went out with  close-month --last-number NUMBER"
        )


def _stranded(books: Books, site: Site, month: Month) -> Iterator[str]:
    members = community_of(site).members
    if found := [
        f"{own.member} {money(own.open, own.currency)} on {own.numbers[0]}"
        for own in Accounts(books).settlements.values()
        if own.is_waiting
        and all(held.last_day <= last_day_of(month.first_day) for held in members.get(own.member, ()))
    ]:
        yield (
            f"These former members have a balance that no invoice will take over: {listed(found)}. Settle "
            "each by a transfer that names its number, or write it off with  payments --by-hand NUMBER"
        )


def lacking_details(site: Site, documents: list[Document]) -> Iterator[str]:
    """What the documents would have had if site.yaml or the members' file gave it."""
    issuer, community = billing_of(site).issuer, community_of(site)
    lacks = {
        "These members have no address, which an invoice needs: {}.": lambda d: not d.head.recipient.address,
        "These members are paid VAT, and have no vat_id: {}.": (
            lambda d: d.self_billed and d.vat and not d.head.recipient.vat_id
        ),
        "These members are owed money, and have no iban to pay it to: {}.": (
            lambda d: d.payment.method == "payout" and not d.payment.iban
        ),
        "The first payment of these members is in a bank file, and stands: {}. They settle the "
        "difference apart. To avoid that, withdraw a file that the bank does not have before "
        "you issue anew.": lambda d: d.payment.leaves,
        "These members have a mandate, and are asked for a transfer, as debits need the issuer's creditor_id "
        "and "
        "amounts in EUR: {}.": lambda d: (
            d.payment.method == "transfer" and community.contact(d.head.member).mandate
        ),
    }
    for text, is_lacking in lacks.items():
        if members := sorted({document.head.member for document in documents if is_lacking(document)}):
            yield text.format(listed(members))
    if not issuer.vat_id and any(document.vat and not document.self_billed for document in documents):
        yield "The invoices charge VAT, and the issuer has no vat_id."
    if not issuer.iban and any(document.payment.method == "transfer" for document in documents):
        yield "The issuer has no iban, so the invoices do not say where to pay."
