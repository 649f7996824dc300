"""How many planted faults the power-curve masks find, and how many good readings they lose.

    python -m benchmarks.turbine_masks [--site SITE] [--days 365]

Without a site the turbine is simulated. With one, faults are planted in its turbines' own readings, and
all the others count as good: the turbines' real faults are then among the losses.
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm, weibull_min

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.quality.masks.cleaning import clean_series
from energy_pipeline.quality.masks.gridded import CODES, UNMASKED
from energy_pipeline.quality.raw_readings import load_series
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import NEVER, Rows, resolve
from energy_pipeline.quality.series_rules import SeriesRules
from energy_pipeline.site.series import Series
from energy_pipeline.warehouse.pending import CHECKS, pending

KINDS = ("stopped", "curtailed", "stuck_at_top", "scattered")
MIN_FOUND, MAX_LOST = 0.95, 0.03
FAULT_FREE_DAYS = 14  # before the first fault
MIN_CHANGE = 0.05  # of capacity; a reading moved by less is neither a fault nor good
TEN_MINUTES = HOUR_US // 6

Turbine = tuple[Rows, Rows, float]  # power, wind speed and capacity


def simulated(days: int, random: np.random.Generator, capacity: float = 2000) -> Turbine:
    """Weibull wind that persists for hours, seen by an anemometer with an error of 3%."""
    start = np.arange(0, days * DAY_US, TEN_MINUTES)
    memory = 0.985
    weather = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=len(start)))
    speed = weibull_min.ppf(norm.cdf(weather), 2, scale=8)
    share = np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1)
    power = capacity * (share + random.normal(size=len(start)) * (0.0005 + 0.06 * share * (1.05 - share)))
    measured = speed * random.normal(1, 0.03, len(start))
    end = start + TEN_MINUTES
    return Rows.of(start, end, power, end), Rows.of(start, end, measured, end), capacity


def turbines_of(site: Path, days: int) -> Iterator[Turbine]:

    with tempfile.TemporaryDirectory() as home:
        project = Project.open(site, home)
        ingest(project)
        with project.warehouse.reading() as db:
            loaded = load_series(db, pending(db, CHECKS))
    for series in loaded:
        rows = {
            quantity: resolve(own[own.start < own.start.min() + days * DAY_US]).rows
            for quantity, own in series.rows.items()
        }
        settings = project.site.settings_of(series.name)
        if settings and settings.capacity_kw and {"power", "wind_speed"} <= rows.keys():
            yield rows["power"], rows["wind_speed"], settings.capacity_kw


def plant(power: Rows, capacity: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The power with an episode of one kind in every day, and each reading's kind."""
    value, kind = power.value.copy(), np.full(len(power), "good", object)
    days = np.arange(power.start[0] + FAULT_FREE_DAYS * DAY_US, power.start[-1] - DAY_US, DAY_US)
    for day, fault in zip(days, itertools.cycle(KINDS)):
        opens = day + random.integers(16 * HOUR_US)
        rows = np.arange(
            *np.searchsorted(power.start, [opens, opens + random.integers(HOUR_US, 8 * HOUR_US)])
        )
        rows = rows[:: 4 if fault == "scattered" else 1]
        true, jitter = value[rows] / capacity, random.normal(0, 0.003, len(rows))
        away = random.choice([-1, 1], len(rows)) * random.uniform(0.15, 0.5, len(rows))
        planted = {
            "stopped": 0 * true,
            "curtailed": np.minimum(true, random.uniform(0.1, 0.6) + jitter),
            "stuck_at_top": 1 + jitter,
            "scattered": np.where((true + away > 0) & (true + away < 1), true + away, true - away),
        }[fault]
        value[rows] = np.where(planted == true, value[rows], planted * capacity)
        kind[rows[planted != true]] = "slight"
        kind[rows[np.abs(planted - true) >= MIN_CHANGE]] = fault
    return value, kind


def trial(turbine: Turbine, random: np.random.Generator) -> pd.DataFrame:
    """For each reading: its planted kind, whether it was masked, and whether as that kind."""
    power, wind, capacity = turbine
    value, kind = plant(power, capacity, random)
    steps, rules = (
        Steps(int(np.median(power.end - power.start))),
        SeriesRules(Series(kind="wind", capacity_kw=capacity)),
    )
    raw = {"power": replace(power, value=value), "wind_speed": wind}
    gridded = clean_series(raw, rules, steps, NEVER).tracks["power"]
    reason = gridded.reason[steps.holding(power.start) - gridded.number[0]]
    named = reason == [CODES.get(each, -1) for each in kind]
    return pd.DataFrame({"kind": kind, "masked": reason != UNMASKED, "named": named})


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--site", type=Path)
    parser.add_argument("--days", type=int, default=730)
    options, random = parser.parse_args(), np.random.default_rng(0)
    turbines = turbines_of(options.site, options.days) if options.site else [simulated(options.days, random)]
    readings = pd.concat(trial(turbine, random) for turbine in turbines)
    for kind in KINDS:
        own = readings[readings.kind == kind]
        print(f"{kind}: {len(own):,} planted, {own.masked.mean():.1%} found, {own.named.mean():.1%} so named")
    found = readings[readings.kind.isin(KINDS)].masked.mean()
    lost = readings[readings.kind == "good"].masked.mean()
    outcome = "met" if found >= MIN_FOUND and lost < MAX_LOST else "MISSED"
    print(f"found {found:.1%} (target {MIN_FOUND:.0%}), lost {lost:.2%} (under {MAX_LOST:.0%}): {outcome}")


if __name__ == "__main__":
    main()
