"""Each check: the rows that it looks at, what it expects of them, and what it tells the operator.

The counts of impossible, repeated and missing values come from validating each reading: see readings.py.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from energy_pipeline.errors import suggest
from energy_pipeline.quality.checks.coverage import near_thousand
from energy_pipeline.quality.checks.expectations import Expectations
from energy_pipeline.site.settings import Site

MAX_MISSING = 0.05
OFF_CAPACITY = 100  # a usual peak this many times below or above capacity suggests a wrong unit
MIN_PEAK_KW = 0.02


@dataclass(frozen=True)
class CheckInputs:
    """What the checks read."""

    site: Site
    coverage: pd.DataFrame  # core_coverage, with each series' capacity_kw and days_behind
    totals: Callable[[], pd.DataFrame]  # see balance.measured_totals

    @property
    def channels(self) -> pd.DataFrame:
        """The coverage with a `subject`: the series, and the quantity where it is not power."""
        rows = self.coverage
        named = rows.series + " (" + rows.quantity.str.replace("_", " ") + ")"
        return rows.assign(subject=rows.series.where(rows.quantity == "power", named))


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    rows: Callable[[CheckInputs], pd.DataFrame]  # each has a `subject`
    expectations: Expectations
    finding: Callable[[Any], str]  # what to tell the operator about a row that fails
    blocking: bool = False


def checks_of(site: Site) -> list[Check]:
    return [*CHECKS, *([_balance(site.balance.tolerance)] if site.balance else [])]


def _between(column: str, **bounds: float) -> Expectations:
    return [("ExpectColumnValuesToBeBetween", {"column": column, **bounds})]


def _true(column: str) -> Expectations:
    return [("ExpectColumnValuesToBeInSet", {"column": column, "value_set": [True]})]


def _sources(inputs: CheckInputs) -> pd.DataFrame:
    measured = inputs.coverage.explode("sources").groupby("sources").intervals.sum()
    rows = [(", ".join(source.files), measured.get(i, 0)) for i, source in enumerate(inputs.site.readings)]
    return pd.DataFrame(rows, columns=["subject", "intervals"])


def _schema(inputs: CheckInputs) -> pd.DataFrame:
    """A row for each measured series, and for each entry of `series` that stands for none."""
    site, rows, used = inputs.site, [], set()
    for name, quantities in inputs.coverage[inputs.coverage.intervals > 0].groupby("series").quantity:
        settings = site.settings_of(name)
        used.add(id(settings))
        needed = settings.quantity if settings else None
        if settings or not site.is_battery(name):
            rows.append(
                (name, needed, needed in set(quantities), "" if needed else suggest(name, site.series))
            )
    used |= {id(site.series[name]) for name in site.stand_ins}
    rows += [
        (name, entry.quantity, False, "") for name, entry in site.series.items() if id(entry) not in used
    ]
    return pd.DataFrame(rows, columns=["subject", "needed", "measured", "hint"])


def _explain_schema(row: Any) -> str:
    if pd.isna(row.needed):
        return (
            "It is measured, but no key under series in site.yaml matches it, so it is not forecast or "
            f'counted in a total. Add  "{row.subject}": {{kind: demand}}  or its true kind. {row.hint}'
        ).rstrip()
    return f"It is listed under series in site.yaml, but has no readings of {row.needed}."


def _conflicts(inputs: CheckInputs) -> pd.DataFrame:
    """A repeated row repeats each of its quantities, so a series counts it once."""
    return inputs.coverage.groupby("series").conflicts.max().rename_axis("subject").reset_index()


def _explain_conflicts(row: Any) -> str:
    rows = "1 row has" if row.conflicts == 1 else f"{row.conflicts:,} rows have"
    return f"{rows} the same time as a later row, but another value. The later row is used."


def _completeness(inputs: CheckInputs) -> pd.DataFrame:
    rows = inputs.channels
    return rows.assign(share=(rows.missing / rows.intervals).fillna(1))


def _explain_completeness(row: Any) -> str:
    if not row.intervals:
        return "No interval is measured from its start to its end."
    return f"{row.missing:,} of {row.intervals:,} intervals ({row.share:.0%}) have no reading."


def _explain_range(row: Any) -> str:
    capacity = f", against a capacity of {row.capacity_kw:,.6g} kW" if row.capacity_kw > 0 else ""
    return (
        f"{row.impossible:,} of {row.intervals:,} intervals have an impossible value. "
        f"Readings run from {row.lowest:,.6g} to {row.highest:,.6g}{capacity}."
    )


def _units(inputs: CheckInputs) -> pd.DataFrame:
    rows = inputs.channels[inputs.channels.quantity == "power"]
    largest = rows[["lowest", "highest"]].abs().max(axis=1)
    small = (largest > 0) & (largest < (rows.capacity_kw / OFF_CAPACITY).fillna(MIN_PEAK_KW))
    large = rows.usual_peak > rows.capacity_kw * OFF_CAPACITY
    day = rows.jump_at.dt.tz_convert(inputs.site.timezone).dt.date
    return rows.assign(largest=largest, day=day, plausible=~(small | large | near_thousand(rows.jump)))


def _explain_units(row: Any) -> str:
    if pd.notna(row.jump):
        seen = f"From about {row.day} its values {'rise' if row.jump > 1 else 'fall'} by a factor near 1000."
    elif row.capacity_kw > 0:
        seen = (
            f"It peaks at {row.largest:,.6g} kW against a capacity of {row.capacity_kw:,.6g} kW, "
            "so it may be off by a factor near 1000."
        )
    else:
        seen = f"It never exceeds {row.largest:.2g} kW, so it may be too low by a factor near 1000."
    return f"{seen} Check its unit in site.yaml: W, kW or MW."


def _explain_freshness(row: Any) -> str:
    age = "a day" if row.days_behind == 1 else f"{row.days_behind:,} days"
    return f"Its last reading, of {row.last_day}, is over {age} old."


def _totals(inputs: CheckInputs) -> pd.DataFrame:
    totals = inputs.totals().sort_index(ascending=False)
    demand, generation = totals["total_demand"], totals["total_generation"]
    return pd.DataFrame(
        {
            "subject": totals.index.tz_convert(inputs.site.timezone).strftime("%Y-%m-%d %H:%M"),
            "demand": demand,
            "generation": generation,
            "off": (demand - generation).abs() / generation.abs().clip(lower=1e-9),
        }
    )


def _balance(tolerance: float) -> Check:
    return Check(
        "balance",
        f"Total demand is within {100 * tolerance:g}% of total generation in every interval.",
        _totals,
        _between("off", max_value=tolerance + 1e-9),
        lambda row: f"Demand is {row.demand:,.6g} kW and generation {row.generation:,.6g} kW.",
    )


CHECKS = (
    Check(
        "usable",
        "Every source of readings gives at least one whole interval.",
        _sources,
        _between("intervals", min_value=1),
        lambda row: "No interval at the site's step is measured whole. Add readings, or shorten the step.",
        blocking=True,
    ),
    Check(
        "schema",
        "The series that are read are those of site.yaml, each with the quantity that its kind needs.",
        _schema,
        [("ExpectColumnValuesToNotBeNull", {"column": "needed"}), *_true("measured")],
        _explain_schema,
    ),
    Check(
        "unique_stamps",
        "No time has two different values.",
        _conflicts,
        _between("conflicts", max_value=0),
        _explain_conflicts,
    ),
    Check(
        "completeness",
        f"At most {MAX_MISSING:.0%} of the intervals from a series' first reading to its last are missing.",
        _completeness,
        _between("share", max_value=MAX_MISSING),
        _explain_completeness,
    ),
    Check(
        "range",
        "Every value is possible for its quantity and within its series' capacity.",
        lambda inputs: inputs.channels,
        _between("impossible", max_value=0),
        _explain_range,
    ),
    Check(
        "units",
        "No series is a thousand times off its capacity or its own history.",
        _units,
        _true("plausible"),
        _explain_units,
    ),
    Check(
        "freshness",
        "Every series has a reading from the last day before the run, or before the site's newest reading.",
        lambda inputs: inputs.channels,
        _between("days_behind", max_value=0),
        _explain_freshness,
    ),
)
