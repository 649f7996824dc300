"""What each check tells the operator about a row that fails it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import pandas as pd

from energy_pipeline.errors import suggest
from energy_pipeline.quality.checks.failing_readings import LONG_GAPS_HOURS, MAX_MISSING
from energy_pipeline.quality.checks.inputs import RECENT, CheckInputs
from energy_pipeline.site.clock import midnight
from energy_pipeline.warehouse.findings import Finding, local_time

MAX_PLACES = 3
LONG_AGO = "Nothing has to be done, as that is long ago or was not in an open bill."


def usable(row: Any, inputs: CheckInputs) -> Finding:
    cause = "No interval at the site's step is measured whole."
    return Finding(
        "usable", row.subject, cause, "No run can finish.", "Add readings, or shorten the step.", "error"
    )


def schema(row: Any, inputs: CheckInputs) -> Finding:
    if "*" in row.subject and row.subject not in set(inputs.coverage.series):
        cause = "This pattern under series in site.yaml is the entry of no meter."
        return Finding(
            "schema", row.subject, cause, remedy="If none is to come, take it out.", severity="notice"
        )
    if pd.notna(row.needed):
        cause = f"It is listed under series in site.yaml, but has no readings of {row.needed}."
        remedy = "Check its name and quantity under readings, or take it out."
        return Finding("schema", row.subject, cause, "It is not forecast or counted in a total.", remedy)
    site, own = inputs.site, inputs.coverage[inputs.coverage.series == row.subject]
    files = site.files_of(own.sources.iloc[0])
    if set(own.quantity) <= {"charge", "plugged", "temperature"}:
        cause = f"It has readings of {own.quantity.iloc[0]} from {files}, which nothing in site.yaml uses."
        remedy = "Make it a device's state or, for the air's temperature, a series of the kind sensor."
        return Finding("schema", row.subject, cause, remedy=remedy, severity="notice")
    # A key that has readings of its own is another meter, and no misspelling of this one.
    unread = {name for name in site.series if "*" not in name} - set(inputs.coverage.series)
    hint = suggest(row.subject, unread)
    finding = Finding(
        "schema",
        row.subject,
        f"It is a new meter in {files}: no key under series in site.yaml matches it.",
        "It is not forecast, billed or counted in a total.",
        f'Add  "{row.subject}": {{kind: demand}}  or its true kind.'
        + f" {hint}" * hint.startswith("Did you"),
    )
    if own.last_known_at.max() > inputs.newest - RECENT:
        return finding
    cause = f"It has old readings from {files}, and no key under series in site.yaml matches it."
    return replace(finding, cause=cause, remedy="", severity="notice")


def unique_stamps(row: Any, inputs: CheckInputs) -> Finding:
    rows = "1 row has" if row.conflicts == 1 else f"{row.conflicts:,} rows have"
    faults = inputs.faults("unique_stamps", row.subject)
    finding = Finding(
        "unique_stamps",
        row.subject,
        f"{rows} the same time as a later row, but another value.{_places(faults, inputs)}",
        "The later row is used.",
        "If that is the wrong one, mend the file, or give the true value in a corrections file.",
    )
    return _dated(finding, faults)


def _has_just_begun(row: Any, inputs: CheckInputs) -> bool:
    """A live source gives a reading in five minutes, and its first whole interval within two."""
    two_steps, is_live = 2 * inputs.site.step, bool(inputs.site.live_sources)
    is_short = row.raw_rows <= two_steps / timedelta(minutes=5) + 2
    return is_live and is_short and row.last_known_at > inputs.newest - two_steps


def completeness(row: Any, inputs: CheckInputs) -> Finding:
    finding = Finding(
        "completeness",
        row.subject,
        "No interval is measured from its start to its end.",
        "Bills estimate what is missing, and forecasts do not learn from it.",
        "Add the missing readings, or enter the time in a corrections file or in the maintenance log.",
    )
    if not row.intervals and _has_just_begun(row, inputs):
        return replace(
            finding,
            cause="Its first whole interval is not over yet.",
            effect="",
            remedy="",
            severity="notice",
        )
    if not row.intervals:
        return replace(finding, effect="It is not forecast.", remedy="Add readings, or shorten the step.")
    gaps, zone = inputs.faults("completeness", row.series, row.quantity), inputs.site.timezone
    longest = sorted(gaps, key=lambda gap: (not gap.is_recent, -gap.hours))[:MAX_PLACES]
    places = "; ".join(
        f"{local_time(gap.starts_at, zone)} to {local_time(gap.ends_at, zone)}{_line(gap, 'before ')}"
        for gap in longest
    )
    cause = (
        f"{row.missing:,} of {row.intervals:,} intervals ({row.missing / row.intervals:.0%}) have no reading."
    )
    finding = replace(finding, cause=cause + f" Missing: {places}." * bool(places))
    tolerated = min(LONG_GAPS_HOURS, MAX_MISSING * row.intervals * inputs.site.grid.hours)
    return _dated(finding, gaps, matters=sum(gap.hours for gap in gaps if gap.is_recent) >= tolerated)


def value_range(row: Any, inputs: CheckInputs) -> Finding:
    capacity = f", against a capacity of {row.capacity_kw:,.6g} kW" if row.capacity_kw > 0 else ""
    faults, unit = inputs.faults("range", row.series, row.quantity), " kW" * (row.quantity == "power")
    finding = Finding(
        "range",
        row.subject,
        f"{row.impossible:,} of {row.intervals:,} intervals have an impossible value. "
        f"Readings run from {row.lowest:,.6g} to {row.highest:,.6g}{unit}{capacity}."
        + _places(faults, inputs),
        "Forecasts and scores leave them out, and bills use an estimate.",
        "If they are true, mend the series' kind, capacity or unit. "
        "If not, enter their time in a corrections file.",
    )
    return _dated(finding, faults)


def units(row: Any, inputs: CheckInputs) -> Finding:
    since, zone = None, inputs.site.timezone
    remedy = "Check its unit in site.yaml: W, kW or MW."
    if pd.notna(row.jump):
        since = midnight(day := row.jump_at.tz_convert(zone).date(), zone)
        cause = f"From about {day} its values {'rise' if row.jump > 1 else 'fall'} by a factor near 1000."
        remedy = (
            "If a download had another unit, fetch it again, or give the true kwh in a corrections file. "
            "If all new files have it, give them a source of their own in site.yaml."
        )
    elif row.capacity_kw > 0:
        cause = (
            f"It peaks at {row.largest:,.6g} kW against a capacity of {row.capacity_kw:,.6g} kW, "
            "so it may be off by a factor near 1000."
        )
    else:
        cause = f"It never exceeds {row.largest:.2g} kW, so it may be too low by a factor near 1000."
    effect = "Its forecasts and bills would be wrong too."
    return Finding("units", row.subject, cause, effect, remedy, since=since)


def balance(rows: Sequence[Any], inputs: CheckInputs) -> Finding:
    """One finding for all intervals that fail, which come the latest first."""
    recent = [row for row in rows if row.starts_at >= inputs.recent_from(None)]
    return Finding(
        "balance",
        "totals",
        f"Total demand and generation differ in {len(rows):,} intervals. "
        f"The latest is {rows[0].subject}: {imbalance(rows[0])}",
        "A meter may be wrong, or not listed.",
        "Compare the meters at that time, or raise the balance's tolerance in site.yaml."
        if recent
        else LONG_AGO,
        "warning" if recent else "notice",
        (recent or rows)[-1].starts_at,
    )


def imbalance(row: Any) -> str:
    return f"Demand is {row.demand:,.6g} kW and generation {row.generation:,.6g} kW."


def _dated(finding: Finding, faults: Sequence[Any], *, matters: bool = True) -> Finding:
    """A warning since the first of its recent faults, or a notice if there is none."""
    if matters and (recent := [fault for fault in faults if fault.is_recent]):
        return replace(finding, since=recent[-1].starts_at)
    return replace(
        finding, severity="notice", remedy=LONG_AGO, since=faults[-1].starts_at if faults else None
    )


def _places(faults: Sequence[Any], inputs: CheckInputs) -> str:
    places = "; ".join(
        f"{fault.value:,.6g} at {local_time(fault.starts_at, inputs.site.timezone)}{_line(fault)}"
        for fault in faults[:MAX_PLACES]
    )
    return f" The latest: {places}." if places else ""


def _line(fault: Any, lead: str = "") -> str:
    if pd.isna(fault.path):
        return ""
    if pd.isna(fault.line):
        return f" ({fault.path}, since overwritten)"
    return f" ({fault.path}, {lead}line {fault.line:.0f})"
