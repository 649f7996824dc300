"""Works out the causes of each correction that is still to be billed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import pyarrow as pa

from energy_pipeline.community import books
from energy_pipeline.community.edit_amounts import edit_amounts
from energy_pipeline.community.edit_findings import edit_findings
from energy_pipeline.community.edits import REGISTER, STEP, ZONE, Edit, find_edits
from energy_pipeline.community.tables import community_of
from energy_pipeline.hashing import digest
from energy_pipeline.quality.operator_periods import OperatorPeriod, read_noted_corrections
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import month_digests
from energy_pipeline.warehouse.database import Connection, insert, records, scalar
from energy_pipeline.warehouse.findings import replace_findings
from energy_pipeline.warehouse.records import finish, finished_parts, forget_parts

STAGE, TABLE = "corrections", "out_correction_causes"
Row = dict[str, Any]

# The intervals of a meter that differ from what was billed, on days when it was this member's already.
CHANGES = """
    create or replace temp table changes as
    select member, series, starts_at, day,
        present.allocated_kw is not null
            and abs(present.allocated_kw - coalesce(billed.allocated_kw, 0)) > 1e-9 as is_reallocated,
        coalesce(if(is_reallocated, billed.allocated_kw, billed.kw), 0) * $hours as old_kwh,
        if(is_reallocated, present.allocated_kw, present.kw) * $hours as new_kwh,
        case
            when is_reallocated then 'allocation'
            when present.basis = 'corrected' then 'operator'
            when billed.basis = 'corrected' then 'withdrawn'
            when present.basis != 'measured' then 'estimate'
            when billed.basis = 'measured' then 'reading'
            else 'late_reading'
        end as cause
    from ({present}) as present
    left join ({billed}) as billed using (series, starts_at)
    join (from community_intervals where month = $month) using (starts_at)
    where abs(new_kwh - old_kwh) > 1e-9 * $hours and exists (
        from closed_terms as terms
        where terms.month = $month and terms.member = present.member and terms.series = present.series
            and day between first_day and last_day
    )
"""
# Of two lines of the corrections file for one interval, the later holds.
OF_METERS = """
    with noted as (
        select changes.series, starts_at, nullif(arg_max(line.note, line.position), '') as note
        from changes join (
            select unnest($lines::struct(
                position int, series varchar, opens bigint, closes bigint, note varchar
            )[], recursive := true)
        ) as line
            on line.series = changes.series and epoch_us(starts_at) >= opens and epoch_us(starts_at) < closes
        where cause = 'operator'
        group by all
    )
    select member, cause, series, note, list(distinct day order by day) as days,
        exact_sum(old_kwh)::decimal(18, 3) as old_kwh, exact_sum(new_kwh)::decimal(18, 3) as new_kwh
    from changes left join noted using (series, starts_at)
    group by member, cause, series, note
"""
# The members whose share differs in an interval in which another member's reading has changed.
MOVED = """
    select distinct member
    from (from out_sharing where month = $month) as present
    join (select starts_at, min(member) as one, max(member) as other from changes group by all)
        using (starts_at)
    left join (from closed_intervals where month = $month) as billed using (member, starts_at)
    where (member != one or member != other) and present.computed_received_kwh is null
        and abs(present.received_kwh - billed.received_kwh)
            + abs(present.supplied_kwh - billed.supplied_kwh) > 1e-9
"""
REPRICED = """
    select list(distinct day order by day)
    from (from closed_prices where month = $month) as billed
    join community_intervals as present using (starts_at)
    where billed.community_price != present.community_price or billed.sell_price != present.sell_price
        or (present.vat_rate is null
            and (billed.import_price != present.import_price or billed.export_price != present.export_price))
"""


@dataclass(frozen=True)
class CorrectedMonth:
    members: list[str]
    is_stored: bool  # whether closed_months has it
    inputs: str


def causes_are_current(db: Connection, site: Site) -> bool:
    """Whether the stored causes are those of the present corrections. A reworded note does not count."""
    done = {month: inputs.partition(" ")[0] for month, inputs in finished_parts(db, STAGE).items()}
    return done == {str(month): found.inputs for month, found in _pending(db, site).items()}


def update_causes(db: Connection, site: Site) -> int:
    """Explains the months whose corrections have changed, and returns how many. Call it in a transaction."""
    pending, done = _pending(db, site), finished_parts(db, STAGE)
    if not (pending or done):
        return 0
    notes = read_noted_corrections(site)
    inputs = {month: f"{found.inputs} {digest(notes)}" for month, found in pending.items()}
    due = [month for month in pending if done.get(str(month)) != inputs[month]]
    gone = sorted(done.keys() - map(str, pending))
    db.execute(f"delete from {TABLE} where month in ?::date[]", [[*gone, *map(str, due)]])
    forget_parts(db, STAGE, gone)
    for month in due:
        members = pending[month].members
        rows = _explain(db, site, month, members, notes) if pending[month].is_stored else []
        explained = {row["member"] for row in rows}
        rows += [{"member": member, "cause": "unknown"} for member in members if member not in explained]
        columns = dict.fromkeys(db.table(TABLE).columns) | {"month": month, "days": []}
        insert(db, TABLE, pa.Table.from_pylist([columns | row for row in rows]))
        finish(db, STAGE, str(month), inputs[month])
    replace_findings(db, STAGE, edit_findings(db, site))
    return len(due)


def _pending(db: Connection, site: Site) -> dict[date, CorrectedMonth]:
    query = """
        select month, list(member order by member), any_value(inputs), sum(hash(member, total_amount))
        from stg_corrections left join closed_months using (month) group by month
    """
    rows = db.execute(query).fetchall()
    if not rows:
        return {}
    readings = books.reading_inputs(db, site, [month for month, *_ in rows])
    prices, terms = month_digests(db, "community_intervals"), community_of(site).terms

    def present(month: date) -> str:
        settings = books.terms_in(db, site, terms, month), books.settings_in(db, site, month)
        return digest(readings[month], prices[month].digest if month in prices else None, settings)

    return {
        month: CorrectedMonth(members, billed is not None, digest(billed, amounts, present(month)))
        for month, members, billed, amounts in rows
    }


def _explain(
    db: Connection, site: Site, month: date, members: list[str], notes: list[OperatorPeriod]
) -> list[Row]:
    sources = {
        "present": books.present_readings(site, month),
        "billed": books.billed_readings(db, site, month),
    }
    db.execute(CHANGES.format(**sources), {"month": month, "hours": site.grid.hours})
    readings = records(db, OF_METERS, {"lines": _lines(db, notes)})
    edits = find_edits(db, site, community_of(site).terms, month)
    new_clock = any(edit.setting in (ZONE, STEP) for edit in edits)
    if new_clock:  # which spreads the same energy over other intervals
        readings = [row for row in readings if row["old_kwh"] != row["new_kwh"]]
    amounts = edit_amounts(db, site, month, edits) if edits else {}
    rows = [*readings, *_of_edits(db, month, edits, amounts, readings)]
    by_edit = new_clock or any(edit.setting.endswith(" price") for edit in edits)
    if not by_edit and (days := scalar(db, REPRICED, {"month": month})):
        rows += [{"member": member, "cause": "spot_prices", "days": days} for member in members]
    # A cent of rounding can move with no change of the share.
    moved = {member for (member,) in db.execute(MOVED, {"month": month}).fetchall()}
    moved |= set(members) - {row["member"] for row in rows} if readings else set()
    return rows + [{"member": member, "cause": "other_reading"} for member in members if member in moved]


def _lines(db: Connection, notes: list[OperatorPeriod]) -> list[Row]:
    """The lines of the corrections files, once for each corrected meter that they name."""
    corrected = db.execute("select distinct series from changes where cause = 'operator'").fetchall()
    return [
        {"position": position, "series": name, "opens": line.start, "closes": line.end, "note": line.note}
        for position, line in enumerate(notes)
        for (name,) in corrected
        if line.names(name) and line.quantity in ("", "power")
    ]


def _of_edits(
    db: Connection, month: date, edits: list[Edit], amounts: dict[str, Decimal], readings: list[Row]
) -> Iterator[Row]:
    """For each member whose figures the edits change: the edits that are theirs or the whole site's."""
    query = "select member, list(series) from core_billed_meters where month = ? group by member"
    meters, changed = dict(db.execute(query, [month]).fetchall()), {row["series"] for row in readings}
    edits = [
        edit
        for edit in edits
        if not edit.series or edit.series in changed or edit.setting in ("kind", REGISTER)
    ]
    for member, amount in amounts.items():
        own = [
            edit
            for edit in edits
            if edit.member in (None, member) and edit.series in (None, *meters.get(member, ()))
        ]
        about = {"member": member, "edits_amount": amount}
        for edit in own:
            values = {"setting": edit.setting, "old_value": edit.old, "new_value": edit.new}
            yield about | values | {"cause": "setting", "series": edit.series, "days": list(edit.days)}
        if edits and not own:
            yield about | {"cause": "other_setting"}
