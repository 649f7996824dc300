"""The mails with a month's documents, and reminders."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from functools import partial
from itertools import groupby

from energy_pipeline.community.billing.accounts import Accounts, Settlement
from energy_pipeline.community.billing.document import NOTHING, Document, Letterhead, stored_documents
from energy_pipeline.community.billing.invoice_page import how_to_pay, pdfs_of, transfer_details
from energy_pipeline.community.billing.issuing import billing_of
from energy_pipeline.community.billing.ledger import Books, Ledger
from energy_pipeline.community.billing.outbox import Letter
from energy_pipeline.community.billing.printing import Panel, Table, Text, payment_code, print_page
from energy_pipeline.community.wording import listed
from energy_pipeline.site.settings import Site

SHORTEST_PAUSE = timedelta(days=7)  # between two reminders


def invoice_letters(ledger: Ledger, documents: Sequence[Document]) -> Iterator[Letter]:
    """One for each payment, with all of its documents.

    A payment that was replaced before its mail went gets none. Its other documents go with the new one.
    """
    query = "select value from documents, json_each(content, '$.payment.replaces') where amends is not null"
    replaced = {number for (number,) in ledger.rows(query)}
    for reference, group in groupby(documents, lambda document: document.payment.reference):
        own = list(group)
        if own[0].payment.parts[0][1] in replaced:
            continue
        own += _unsent(ledger, own[0].payment.replaces)
        head, _ = own[0].head, own[0].head.spoken
        names = ", ".join(f"{_(document.title)} {document.number}" for document in own)
        title, facts, texts = how_to_pay(head, own[0].payment)
        paragraphs = [_("Attached: {documents}.", documents=names), title, _facts_text(facts), *texts]
        subject = f"{head.issuer.name}: {names}"
        yield Letter(
            invoice_key(reference),
            "invoice",
            head,
            subject,
            [*filter(None, paragraphs)],
            partial(_pdfs, ledger, own),
        )


def _unsent(ledger: Ledger, replaced: Sequence[str]) -> Iterator[Document]:
    for number in replaced:
        with ledger.reading() as books:
            own = stored_documents(
                books, "settlement = (select settlement from documents where number = ?)", number
            )
            query = "select 1 from mails where key = ? and state = 'sent'"
            if books.execute(query, [invoice_key(own[0].payment.reference)]).fetchone():
                continue
            query = "select amends from documents where member = ? and content ->> 'cancels'"
            cancelled = {amended for (amended,) in books.execute(query, [own[0].head.member])}
        yield from (each for each in own if each.number not in cancelled)
        yield from _unsent(ledger, own[0].payment.replaces)


def invoice_key(reference: str) -> str:
    return f"invoice {reference}"


def reminders(books: Books, site: Site, today: date) -> tuple[list[Letter], list[str]]:
    """For what is overdue, and a sentence for each reason why others get none."""
    accounts, letters = Accounts(books), []
    since = today - max(billing_of(site).due, SHORTEST_PAUSE)
    query = "select member from mails where purpose = 'reminder' and state != 'failed' and tried_on > ?"
    exempt = {
        "They were reminded lately": {member for (member,) in books.execute(query, [str(since)])},
        "An undecided entry may be their payment": {
            member for (member,) in books.execute("select proposal from entries where state = 'proposed'")
        },
        "The server has not taken the mail with their invoice": {
            member
            for (member,) in books.execute(
                "select member from mails where purpose = 'invoice' and state = 'failed'"
            )
        },
    }
    overdue = {member: own for member in sorted(accounts.of_member) if (own := accounts.overdue(member))}
    for member, own in overdue.items():
        if not any(member in members for members in exempt.values()):
            letters.append(_reminder(Letterhead.of(site, member), own, today))
    skipped = ((reason, sorted(members & overdue.keys())) for reason, members in exempt.items())
    return letters, [
        f"No reminder for {listed(members)}. {reason}." for reason, members in skipped if members
    ]


def _reminder(head: Letterhead, settlements: list[Settlement], today: date) -> Letter:
    _, total, reference = (
        head.spoken,
        sum((own.open for own in settlements), NOTHING),
        settlements[0].reference,
    )
    title, facts = (
        _("Please pay {amount} now.", amount=_.money(total, head.currency)),
        transfer_details(head, reference),
    )
    numbers = ", ".join(number for own in settlements for number in own.numbers)
    texts = [_("We have not received the whole payment for {numbers}.", numbers=numbers)]
    if any(own.last("returned") for own in settlements):
        texts.append(_("The bank returned our direct debit, and we will not try it again."))
    crossed = _("If you have paid in the last few days, please ignore this reminder.")

    def attachments() -> dict[str, bytes]:
        rows = [
            (
                ", ".join(own.numbers),
                _.day(own.due_on),
                *(_.number(n, 2) for n in (own.amount, own.amount - own.open, own.open)),
            )
            for own in settlements
        ]
        sums = [(_("Total, {currency}", currency=head.currency), _.number(total, 2))]
        table = Table((_("Documents"), _("Due"), _("Amount"), _("Paid"), _("Open")), rows, sums, texts=2)
        panel = Panel(title, facts, [crossed], payment_code(head, total, reference), _("Scan to pay"))
        page = print_page(
            head,
            _("Payment reminder"),
            "",
            today,
            [(_("Member"), head.member)],
            [*map(Text, texts), table, panel],
        )
        return {f"reminder-{today}.pdf": page}

    subject = f"{head.issuer.name}: {_('Payment reminder')}"
    paragraphs = [" ".join(texts), title, _facts_text(facts), crossed]
    return Letter(f"reminder {today} {head.member}", "reminder", head, subject, paragraphs, attachments)


def _facts_text(facts: list[tuple[str, str]]) -> str:
    """With plain spaces, so that an IBAN can be copied into a bank's form."""
    return "\n".join(f"{label}: {value}" for label, value in facts).replace("\N{NO-BREAK SPACE}", " ")


def _pdfs(ledger: Ledger, documents: list[Document]) -> dict[str, bytes]:
    return {
        f"{each.number}.pdf": pdf for each, pdf in zip(documents, pdfs_of(ledger, documents), strict=True)
    }
