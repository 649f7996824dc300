"""The checks that Great Expectations makes: the rows that each looks at, and what it expects of them.

The counts of impossible, repeated and missing values come from validating each reading: see readings.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from energy_pipeline.quality.checks import explaining
from energy_pipeline.quality.checks.coverage import near_thousand
from energy_pipeline.quality.checks.expectations import Expectations
from energy_pipeline.quality.checks.failing_readings import LONG_GAPS_HOURS, MAX_MISSING
from energy_pipeline.quality.checks.freshness import FRESHNESS
from energy_pipeline.quality.checks.inputs import CheckInputs
from energy_pipeline.quality.checks.results import Check
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source
from energy_pipeline.warehouse.findings import Finding

OFF_CAPACITY = 100  # a usual peak this many times below or above capacity suggests a wrong unit
MIN_PEAK_KW = 0.02

# From the rows that fail: a message for each, and the findings.
Explain = Callable[[Sequence[Any], CheckInputs], tuple[list[str], list[Finding]]]


@dataclass(frozen=True)
class Suite:
    """A row that fails is validated again only when its subject or an expectation's column changes."""

    check: Check
    rows: Callable[[CheckInputs], pd.DataFrame]  # each has a `subject`
    expectations: Expectations
    explain: Explain


def suites_of(site: Site) -> list[Suite]:
    return [*SUITES, *([_balance(site.balance.tolerance)] if site.balance else [])]


def checks_of(site: Site) -> list[Check]:
    return [*(suite.check for suite in suites_of(site)), FRESHNESS]


def _between(column: str, **bounds: float) -> Expectations:
    return [("ExpectColumnValuesToBeBetween", {"column": column, **bounds})]


def _true(column: str) -> Expectations:
    return [("ExpectColumnValuesToBeInSet", {"column": column, "value_set": [True]})]


def _each(finding: Callable[[Any, CheckInputs], Finding]) -> Explain:
    def explain(rows: Sequence[Any], inputs: CheckInputs) -> tuple[list[str], list[Finding]]:
        findings = [finding(row, inputs) for row in rows]
        return [found.message for found in findings], findings

    return explain


def _sources(inputs: CheckInputs) -> pd.DataFrame:
    measured = inputs.coverage.explode("sources").groupby("sources").intervals.sum()
    rows = [
        (", ".join(source.files), measured.get(place, 0))
        for place, source in enumerate(inputs.site.readings)
        if isinstance(source, Source)  # a live one may have only just begun
    ]
    return pd.DataFrame(rows, columns=["subject", "intervals"])


def _schema(inputs: CheckInputs) -> pd.DataFrame:
    """A row for each measured series, and for each entry of `series` that stands for none."""
    site, rows, used = inputs.site, [], set()
    for name, quantities in inputs.coverage[inputs.coverage.intervals > 0].groupby("series").quantity:
        settings = site.settings_of(name)
        used.add(id(settings))
        needed = settings.quantity if settings else None
        if settings or name not in site.state_series:
            rows.append((name, needed, needed in set(quantities)))
    used |= {id(site.series[name]) for name in site.stand_ins}
    rows += [
        (name, entry.quantity, False)
        for name, entry in site.series.items()
        if id(entry) not in used and not inputs.has_not_begun(name)
    ]
    return pd.DataFrame(rows, columns=["subject", "needed", "measured"])


def _conflicts(inputs: CheckInputs) -> pd.DataFrame:
    """A repeated row repeats each of its quantities, so a series counts it once."""
    return inputs.coverage.groupby("series").conflicts.max().rename_axis("subject").reset_index()


def _completeness(inputs: CheckInputs) -> pd.DataFrame:
    """In a long history even a recent gap of weeks is a small share, so that fails by itself."""
    rows = inputs.channels
    recent = [
        sum(gap.hours for gap in inputs.faults("completeness", *channel) if gap.is_recent)
        for channel in zip(rows.series, rows.quantity, strict=True)
    ]
    is_complete = (rows.intervals > 0) & (rows.missing <= MAX_MISSING * rows.intervals)
    return rows.assign(complete=is_complete & (np.array(recent) < LONG_GAPS_HOURS))


def _units(inputs: CheckInputs) -> pd.DataFrame:
    rows = inputs.channels[inputs.channels.quantity == "power"]
    largest = rows[["lowest", "highest"]].abs().max(axis=1)
    small = (largest > 0) & (largest < (rows.capacity_kw / OFF_CAPACITY).fillna(MIN_PEAK_KW))
    large = rows.usual_peak > rows.capacity_kw * OFF_CAPACITY
    return rows.assign(largest=largest, plausible=~(small | large | near_thousand(rows.jump)))


def _totals(inputs: CheckInputs) -> pd.DataFrame:
    totals = inputs.totals().sort_index(ascending=False)
    demand, generation = totals["total_demand"], totals["total_generation"]
    local = totals.index.tz_convert(inputs.site.timezone).tz_localize(None).to_numpy("datetime64[m]")
    return pd.DataFrame(
        {
            "subject": np.char.replace(local.astype(str), "T", " ") if len(local) else [],
            "starts_at": totals.index,
            "demand": demand,
            "generation": generation,
            "off": (demand - generation).abs() / generation.abs().clip(lower=1e-9),
        }
    )


def _balance(tolerance: float) -> Suite:
    return Suite(
        Check(
            "balance", f"Total demand is within {100 * tolerance:g}% of total generation in every interval."
        ),
        _totals,
        _between("off", max_value=tolerance + 1e-9),
        lambda rows, inputs: (list(map(explaining.imbalance, rows)), [explaining.balance(rows, inputs)]),
    )


SUITES = (
    Suite(
        Check("usable", "Every source of readings files gives at least one whole interval.", blocking=True),
        _sources,
        _between("intervals", min_value=1),
        _each(explaining.usable),
    ),
    Suite(
        Check(
            "schema",
            "The series that are read are those of site.yaml, each with the quantity that its kind needs.",
        ),
        _schema,
        [("ExpectColumnValuesToNotBeNull", {"column": "needed"}), *_true("measured")],
        _each(explaining.schema),
    ),
    Suite(
        Check("unique_stamps", "No time has two different values."),
        _conflicts,
        _between("conflicts", max_value=0),
        _each(explaining.unique_stamps),
    ),
    Suite(
        Check(
            "completeness",
            f"At most {MAX_MISSING:.0%} of a series' intervals are missing, "
            f"and lately under {LONG_GAPS_HOURS} hours.",
        ),
        _completeness,
        _true("complete"),
        _each(explaining.completeness),
    ),
    Suite(
        Check("range", "Every value is possible for its quantity and within its series' capacity."),
        lambda inputs: inputs.channels,
        _between("impossible", max_value=0),
        _each(explaining.value_range),
    ),
    Suite(
        Check("units", "No series is a thousand times off its capacity or its own history."),
        _units,
        _true("plausible"),
        _each(explaining.units),
    ),
)
