"""The treasurer's pages: every member's months, their statements, and the payments."""

from fastapi import APIRouter, HTTPException, Response
from markupsafe import Markup

from energy_pipeline.community.billing import ledger
from energy_pipeline.community.billing.accounts import STATEMENTS_REACH
from energy_pipeline.community.billing.payments import UNDECIDED, stored_entries
from energy_pipeline.community.documents import interval_table, statement_html
from energy_pipeline.community.statements import Statement
from energy_pipeline.project import LEDGER
from energy_pipeline.web.portal import downloads
from energy_pipeline.web.portal.access import OperatorUser
from energy_pipeline.web.portal.bills import Bills
from energy_pipeline.web.portal.documents import MemberStatement
from energy_pipeline.web.portal.paging import Page
from energy_pipeline.web.portal.security import MAX_UPLOAD_BYTES
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/operator")

NO_COMMUNITY = "This site has no community."
MOST_ENTRIES = 50
DECIDED = f"""id in (
    select id from entries where not {UNDECIDED} and instr(lower(content), ?) order by id desc limit ?
)"""
BOOKED_ON = """
    select entry, iif(count(distinct member) = 1, member, count(distinct member) || ' members')
    from postings join settlements on settlement = reference where entry >= ? group by entry
"""


@router.get("/bills")
def bills(user: OperatorUser, find: str = "", month: str = "", page: str = "1") -> Response:
    found, wanted = user.context.require_shared(Bills, missing=NO_COMMUNITY), find.strip().casefold()
    rows = [bill for bill in found.bills if month in ("", bill.month) and wanted in bill.member.casefold()]
    shown = Page.asked(page, len(rows))
    return user.context.page(
        "bills",
        months=found.months,
        chosen=next((each for each in found.months if each.month == month), None),
        due=_next_to_close(found, f"{user.context.today:%Y-%m}"),
        years=sorted({each.month[:4] for each in found.months if each.closed}, reverse=True),
        bills=shown.of(rows),
        page=shown,
        find=find,
    )


def _next_to_close(found: Bills, running: str) -> str | None:
    last = next((each.month for each in found.months if each.closed), "")
    return next((each.month for each in reversed(found.months) if last < each.month < running), None)


@router.get("/bills/statement")
def statement(user: OperatorUser, member: str = "", month: str = "") -> Response:
    found = _statement(user, member, month)
    body = Markup(statement_html(found, user.context.language, whole_page=False))
    return user.context.page("statement", body=body, statement=found)


@router.get("/bills/intervals.csv")
def download_intervals(user: OperatorUser, member: str = "", month: str = "") -> Response:
    rows = user.billed_intervals(_statement(user, member, month))
    return downloads.csv(interval_table(rows), f"statement-{month}-{member}.csv")


@router.get("/bills/{number}.pdf")
def download_invoice(user: OperatorUser, number: str) -> Response:
    return downloads.invoice(user.context.portal.home, number)


@router.get("/payments")
def payments(user: OperatorUser, find: str = "", page: str = "1") -> Response:
    context, wanted = user.context, find.strip().casefold()
    if not context.about.billing:
        raise HTTPException(404, "This site has no billing.")
    still_open = context.require_shared(Bills).open
    rows = [each for each in still_open if wanted in f"{each.member} {each.number}".casefold()]
    undecided, decided, files, booked_on, reach = [], [], {}, {}, None
    if (context.portal.home / LEDGER).exists():
        with ledger.opened(context.portal.home) as own, own.reading() as books:
            undecided, reach = stored_entries(books, UNDECIDED), ledger.note(books, STATEMENTS_REACH)
            decided = stored_entries(books, DECIDED, wanted, MOST_ENTRIES)[::-1]
            booked_on = dict(
                books.execute(BOOKED_ON, [min((each.id for each in decided), default=0)]).fetchall()
            )
            files = dict(books.execute("select id, name from bank_files").fetchall())
    shown = Page.asked(page, len(rows))
    return context.page(
        "payments",
        owed=sum(each.open_amount for each in still_open if each.open_amount > 0),
        owing=-sum(each.open_amount for each in still_open if each.open_amount < 0),
        undecided=undecided[:MOST_ENTRIES],
        undecided_count=len(undecided),
        decided=decided,
        booked_on=booked_on,
        bank_files=files,
        reach=reach,
        invoices=shown.of(rows),
        page=shown,
        find=find,
        most_bytes=MAX_UPLOAD_BYTES,
    )


def _statement(user: User, member: str, month: str) -> Statement:
    return user.context.require(MemberStatement, f"{month}/{member}", "There is no such statement.").statement
