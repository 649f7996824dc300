"""A finding for each setting whose edit would refund or rebill a closed month, with the way to date it."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from energy_pipeline.community.books import last_day_of
from energy_pipeline.community.causes import Cause
from energy_pipeline.community.edits import CAPACITY, OWN_PRICES, REGISTER, STEP, ZONE
from energy_pipeline.community.wording import listed, money, months_text
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records, scalar
from energy_pipeline.warehouse.findings import Finding

KIND = "closed_month_edited"

# Each is formatted with the last closed day and the day after it.
WAYS_OUT = {
    "membership": "Keep each member under the name that was billed. To end a membership, give it a  to:  of "
    "{last} or later, unless it had one, and start a new one with  from: {next}  or later.",
    "dates": "Put the old dates back, and let a new  from:  or  to:  lie after {last}.",
    "meters": "Give the member two memberships that meet on the day of the change, like the old meters with  "
    "to: {last}  and the new ones with  from: {next}",
    "key": "Date the new key, like  key: {{{first}: OLD, {next}: NEW}}",
    "sharing": "Date the new rule, like  sharing: {{{first}: OLD, {next}: NEW}}",
    "price": "Put the new price in a line with  from: {next}  above the old line, and keep the old line.",
    ZONE: "A time zone has no date, so set it back. If only a file's times are in another zone, give that "
    "source a  zone:  of its own.",
    STEP: "A step has no date, so set it back.",
    "kind": "Set it back. If the meter's use changed, read the later days as a series of their own, in a "
    "membership with  from:",
    CAPACITY: "Set it back. If the plant was enlarged, read the later days as a series of their own, in a "
    "membership with  from:",
    REGISTER: "Give the day from which it holds, like  export_registers: {{METER: {next}}}",
    **dict.fromkeys(
        OWN_PRICES.values(),
        "Keep the membership with the old price and  to: {last}  and add one with the new and  from: {next}",
    ),
    "source": "Keep the old settings for the old files, and add a second source for the new ones.",
}
IF_MEANT = "If the past was billed wrongly, close the next month with  --force  to bill the correction."

DAY_BEFORE_NEWEST_METER = """
    select max(timezone(zone, first_at))::date - 1
    from stg_member_meters join community_meters using (series), site_settings where member = ?
"""
EDITED_MONTHS = "select month from out_correction_causes where edits_amount != 0"
EDITED = f"""
    from out_correction_causes
    where edits_amount is not null and month in ({EDITED_MONTHS})
    order by member, month, setting, series
"""


def edit_findings(db: Connection, site: Site) -> list[Finding]:
    rows, by_setting = records(db, EDITED), defaultdict(list)
    for row in rows:
        if row["setting"]:
            by_setting[row["setting"]].append(row)
    return [_finding(db, site, setting, own, rows) for setting, own in by_setting.items()]


def _finding(
    db: Connection, site: Site, setting: str, own: list[dict[str, Any]], rows: list[dict[str, Any]]
) -> Finding:
    months = sorted({row["month"] for row in own})
    of_site = setting in (ZONE, STEP, "sharing") or setting.endswith(" price")
    latest: dict[tuple[str | None, str | None], dict[str, Any]] = {}  # each with the days of all months
    for row in own:
        key = None if of_site else row["member"], row["series"]
        latest[key] = row | {"days": sorted({*row["days"], *latest.get(key, row)["days"]})}
    changes = [
        f"{f'for {member}, ' if member else ''}the {Cause.of(row).change}"
        for (member, _), row in latest.items()
    ]
    members = sorted({row["member"] for row in own})
    opening = "It"
    if {row["setting"] for row in rows} - {setting, None}:
        opening = "Together with the other edits, it"
    elif setting in (ZONE, STEP) or not (of_site or setting in WAYS_OUT):
        # The files are read anew under such an edit, so new values in them cannot be told from it.
        opening = "Together with any readings that have changed, it"
    return Finding(
        KIND,
        setting if of_site else listed(members),
        f"An edit of {' or '.join(site.own_files)} reaches into {months_text(months)}, which "
        f"{'is' if len(months) == 1 else 'are'} closed: {listed(changes, '; ')}.",
        f"{opening} would {_amounts(site, rows, months, members)}.",
        f"{_way_out(db, setting, months[0], members)}  {IF_MEANT}".replace(".  ", ". "),
        "error",
        instance=setting,
    )


def _amounts(site: Site, rows: list[dict[str, Any]], months: list[date], first: list[str]) -> str:
    """The largest amounts, with those of the members `first` in front."""
    totals: defaultdict[str, Decimal] = defaultdict(Decimal)
    for (member, month), amount in {
        (row["member"], row["month"]): row["edits_amount"] for row in rows
    }.items():
        totals[member] += amount if month in months else 0
    currency = site.currency
    order = sorted(totals, key=lambda member: (member not in first, -abs(totals[member]), member))
    said = [
        f"{'refund' if totals[member] < 0 else 'rebill'} {money(abs(totals[member]), currency)} to {member}"
        for member in order
        if totals[member]
    ]
    if said and site.has_grid_prices and not site.billing:
        return f"{listed(said)}, with the estimates for their own suppliers"
    return listed(said) or "move amounts from one closed month to another"


def _way_out(db: Connection, setting: str, first: date, members: list[str]) -> str:
    last = last_day_of(scalar(db, "select max(billed_in) from closed_statements"))
    if setting == "meters" and len(members) == 1:
        last = max(last, scalar(db, DAY_BEFORE_NEWEST_METER, members) or last)
    way = WAYS_OUT.get("price" if setting.endswith(" price") else setting, WAYS_OUT["source"])
    first = min(first, scalar(db, "select min(month) from community_intervals") or first)
    return way.format(first=first, last=last, next=last + timedelta(days=1))
