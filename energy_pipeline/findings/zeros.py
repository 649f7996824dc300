"""Findings of meters that read zero and plants that stand still, with what is at stake."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from energy_pipeline.plan.prices import PriceList
from energy_pipeline.quality.checks.inputs import RECENT, RECENT_IF_BILLED
from energy_pipeline.quality.memberships import memberships_of
from energy_pipeline.quality.zeros.stage import ZEROS_TO_BILL
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, records
from energy_pipeline.warehouse.findings import Finding, Severity, local_time

BRIEFLY_LISTED = timedelta(days=7)  # a short standstill that is over

STRETCHES = f"""
    with read_until as (
        select series, max(last_measured_at) + $step as read_until from core_reading_months
        where quantity = 'power' group by series
    )
    select
        series, kind, began_at, is_long, read_until,
        min(starts_at) as starts_at,
        max(ends_at) as ends_at,
        sum(epoch(ends_at - starts_at)) / 3600 as hours,
        sum(expected_kwh) as kwh,
        bool_or((series, starts_at) in (select (series, starts_at) from ({ZEROS_TO_BILL})))
            as is_to_be_billed,
        (select max(read_until) from read_until) as newest
    from core_zero_stretches join core_series using (series) join read_until using (series)
    where is_unexplained group by series, kind, began_at, is_long, read_until order by series, began_at
"""
NEVER_RAN = (
    "select series from core_coverage where quantity = 'power' and lowest = 0 and highest = 0 order by 1"
)


def zero_findings(db: Connection, site: Site) -> Iterator[Finding]:
    members = memberships_of(site)
    stretches = records(db, STRETCHES, {"step": site.step})
    listed = [(row, s) for row in stretches if (s := _severity(row, is_billed=row["series"] in members))]
    for (row, severity), worth in zip(listed, _worths(db, site, [row for row, _ in listed]), strict=True):
        yield _finding(site, row, severity, worth, is_billed=row["series"] in members)
    for (name,) in db.execute(NEVER_RAN).fetchall():
        if name in members:
            effect, remedy = "Its member is billed nothing for it.", "If it is in use, check the meter."
            yield Finding("only_zeros", name, "All its readings are 0.", effect, remedy, "notice")


def _severity(row: dict[str, Any], *, is_billed: bool) -> Severity | None:
    """None for a stretch that is no longer worth listing."""
    goes_on, age = row["ends_at"] >= row["read_until"], row["newest"] - row["ends_at"]
    if is_billed and row["is_to_be_billed"]:
        return "error" if goes_on else "warning" if age <= RECENT_IF_BILLED else "notice"
    if age > (RECENT if row["is_long"] else BRIEFLY_LISTED):
        return None
    return "warning" if goes_on or (row["is_long"] and not is_billed) else "notice"


def _worths(db: Connection, site: Site, rows: list[dict[str, Any]]) -> Iterator[str]:
    """Each stretch's energy at the mean of the grid's prices in its time."""
    if not (rows and site.has_grid_prices):
        yield from [""] * len(rows)
        return
    starts = site.grid.starts(min(row["starts_at"] for row in rows), max(row["ends_at"] for row in rows))
    prices = PriceList.of(db, site).final(starts)
    for row in rows:
        is_demand = row["kind"] in TOTALS["total_demand"]
        side, price = ("import", prices.import_) if is_demand else ("export", prices.export)
        price = price[starts.searchsorted(row["starts_at"]) : starts.searchsorted(row["ends_at"])]
        if np.isnan(price).all():
            yield ""
        else:
            amount = abs(row["kwh"] * np.nanmean(price))
            yield f", worth {amount:,.2f} {site.currency} at the {side} price"


def _finding(site: Site, row: dict[str, Any], severity: Severity, worth: str, *, is_billed: bool) -> Finding:
    is_plant, goes_on = row["kind"] in TOTALS["total_generation"], row["ends_at"] >= row["read_until"]
    first, last = (local_time(row[edge], site.timezone) for edge in ("starts_at", "ends_at"))
    span = f"for {row['hours']:,.0f} hours, from {first} to {'its last reading at ' * goes_on}{last}"
    if is_plant:
        though = {"wind": "in good wind", "solar": "in daylight"}.get(row["kind"], "when it usually runs")
        cause = f"It {'has stood' if goes_on else 'stood'} still {span}, even {though}."
        remedy = (
            "Check the plant. Enter a true stop in the maintenance log, "
            "or a meter's fault in a corrections file."
        )
    else:
        cause = f"It {'has read' if goes_on else 'read'} 0 {span}, though it usually runs at such times."
        remedy = (
            "Check the meter. Give the true energy in a corrections file or, if nothing was used, "
            "enter the time in the maintenance log."
        )
    stake = f"about {row['kwh']:,.0f} kWh{worth}"
    effect = f"The bill may be short of {stake}." if is_billed and not is_plant else f"It lacks {stake}."
    began_at: datetime = row["began_at"]
    return Finding(
        "standstill" if is_plant else "suspect_zero",
        row["series"],
        cause,
        effect,
        remedy,
        severity,
        since=row["starts_at"],
        instance=local_time(began_at, "UTC"),
    )
