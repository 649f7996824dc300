"""The look that is taken before a month is closed: what it would bill, and what speaks against that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from energy_pipeline.community import edit_findings, registers
from energy_pipeline.community.allocation import review_allocation
from energy_pipeline.community.corrections import causes_are_current
from energy_pipeline.community.doubts import doubts
from energy_pipeline.community.member_findings import days_without_keys
from energy_pipeline.community.statements import Statement, is_closed, statements
from energy_pipeline.community.tables import community_of, has_run_with, require_current
from energy_pipeline.community.wording import days_text, listed, money, months_text
from energy_pipeline.errors import InputError
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.warehouse.marts import is_current
from energy_pipeline.warehouse.sql_models import models

# Open months before this one that follow a closed month.
SKIPPED = """
    select month, member, received_amount + supplied_amount from out_statements
    where month < $month and month > (select min(billed_in) from closed_statements)
        and month not in (select billed_in from closed_statements)
    order by month, member
"""
# Under another zone, the first hours that were ever billed may fall into the month before.
MOVED_OUT = """
    select present.month, count(*) from community_intervals as present
    join (from closed_prices where month = (select min(month) from closed_months)) as billed using (starts_at)
    where present.month < billed.month and present.month != $month
        and present.month in (select month from out_statements)
        and present.month not in (select billed_in from closed_statements)
    group by all
"""
BILLED_MODELS = ("core_reading_months", "out_meter_months", "stg_corrections")
WORTH_SAYING = ("meter_without_member", "currency_changed", "unused_tariff_line")


@dataclass(frozen=True)
class Review:
    """Each text is a whole message, with its way out."""

    month: Month
    statements: list[Statement]
    obstacles: list[str]  # not even --force closes the month
    refusals: list[str]
    notes: list[str]
    comparison: list[str]  # the grid operator's allocation beside our own result, as the lines of a table

    def require_closable(self, *, force: bool) -> None:
        """Raises InputError with all that stands in the way."""
        reasons = self.obstacles + ([] if force else self.refusals)
        if reasons:
            way = "" if self.obstacles else "\nIf all of this is as it should be, close it with  --force"
            listing = "".join(f"\n- {reason}" for reason in reasons)
            raise InputError(f"{self.month} cannot be closed as it stands:{listing}{way}")


def review_month(
    db: Connection, site: Site, month: Month, now: datetime, unread: Sequence[str] = ()
) -> Review:
    """Writes nothing. Raises InputError if the month is closed, or if its figures are out of date.

    `unread` names the files whose readings for the month no run has taken in.
    """
    if is_closed(db, month):
        raise InputError(f"{month} is closed already. What has changed since is billed as a correction.")
    _require_finished_run(db, site, month)
    found, community = statements(db, month), community_of(site)
    terms, findings = community.terms, open_findings(db)
    doubted = doubts(db, site, terms, month, {statement.member: statement for statement in found})
    refusals = [
        finding.message for finding in findings if finding.kind in (edit_findings.KIND, registers.KIND)
    ]
    refusals += [*_open_before(db, site, month), *(doubt.text for doubt in doubted if doubt.refuses)]
    if unread:
        refusals.append(
            f"No run has taken in the newest readings in {listed(unread)}, so these figures lack them. "
            "Run first:  energy-pipeline run SITE"
        )
    notes = [doubt.text for doubt in doubted if not doubt.refuses]
    notes += [f.message for f in findings if f.kind in WORTH_SAYING and f.severity != "notice"]
    days = scalar(db, "select list(distinct day) from community_intervals where month = ?", [month.first_day])
    if unshared := days_without_keys(community, terms, days or []):
        notes.append(f"Nothing is shared on {days_text(unshared)}: sharing is static, and every key is 0.")
    allocation = review_allocation(db, site, month.first_day)
    obstacles = [*_obstacles(db, site, month, now), *allocation.obstacles]
    return Review(
        month,
        found,
        obstacles,
        refusals + allocation.refusals,
        notes + allocation.notes,
        allocation.comparison,
    )


def _require_finished_run(db: Connection, site: Site, month: Month) -> None:
    require_current(db, site)
    built = all(is_current(db, model) for model in models() if model.name in BILLED_MODELS)
    if not (built and has_run_with(db, site) and causes_are_current(db, site)):
        raise InputError(
            f"{month} cannot be closed now: the statements are behind the readings. A run is under way or "
            "was cut short, or site.yaml, the corrections or the spot prices have changed since the last. "
            "Let one finish:  energy-pipeline run SITE"
        )


def _obstacles(db: Connection, site: Site, month: Month, now: datetime) -> Iterator[str]:
    query = "select count(*), count(total_amount) from out_statements where month = ?"
    [(members, priced)] = db.execute(query, [month.first_day]).fetchall()
    if not members:
        yield "No member has readings in it."
        return
    ends = scalar(db, "select max(starts_at) from community_intervals") + site.step
    if now < month.end(site.timezone):
        yield "It has not ended."
    elif ends < month.end(site.timezone):
        local = ends.astimezone(ZoneInfo(site.timezone))
        yield f"The readings end at {local:%Y-%m-%d %H:%M}. Add the rest of the month and run the pipeline."
    if priced < members:
        yield "It lacks prices. Complete the tariff and run the pipeline."


def _open_before(db: Connection, site: Site, month: Month) -> Iterator[str]:
    currency = site.currency
    if rows := db.execute(SKIPPED, {"month": month.first_day}).fetchall():
        first = rows[0][0]
        amounts = [f"{member} {money(total, currency)}" for day, member, total in rows if day == first]
        yield (
            f"An earlier month is still open after a closed one: {months_text([row[0] for row in rows])}. "
            f"Not yet billed for {first:%Y-%m}: {listed(amounts)}. "
            f"Close it first:  energy-pipeline close-month SITE --month {first:%Y-%m}"
        )
    for earlier, intervals in db.execute(MOVED_OUT, {"month": month.first_day}).fetchall():
        yield (
            f"The new time zone moves {intervals * site.grid.hours:g} h of billed time into "
            f"{earlier:%Y-%m}, which is open. The corrections refund that time, and only closing that month "
            "bills it again. Close it first, or set the zone back."
        )
