"""Change or delete whatever was not known at a time, and the readings as they stood then stay the same."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.quality.masks.gridded import CODES, GriddedSeries
from energy_pipeline.quality.masks.reasons import REASONS
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import NEVER, Rows
from energy_pipeline.quality.series_rules import SeriesRules
from energy_pipeline.site.series import Series
from tests.quality import made_up

MINUTE = HOUR_US // 60
DAYS = 16
KINDS = {
    "home": Series(kind="demand", split_controllable=True),
    "works": Series(kind="demand", split_controllable=True),
    "roof": Series(kind="solar", capacity_kw=100),
    "turbine": Series(kind="wind", capacity_kw=100),
    "station": Series(kind="sensor"),
}


def healthy(name, hours, random):
    noise, day = random.normal(size=len(hours)), np.sin(2 * np.pi * (hours - 6) / 24)
    if name == "turbine":
        speed = 7 + 5 * np.sin(hours / 2.3) + 0.5 * noise
        power = 100 * np.clip((speed - 3) / 8, 0, 1) ** 2 - 0.3 + 0.2 * random.normal(size=len(hours))
        return {"power": power, "wind_speed": np.abs(speed)}
    return {
        "home": {"power": 0.6 + 0.3 * day + 0.05 * noise},
        "works": {"power": 50 + 10 * day + noise},
        "roof": {"power": np.maximum(day, 0) * (80 + 3 * noise)},
        "station": {"temperature": 15 + 5 * day + 0.2 * noise},
    }[name]


def spoil(values, per_hour, random):
    """Faults of every kind, often hard by one another."""
    for _ in range(9):
        at = random.integers(len(values) // 2, len(values))
        for _ in range(3):
            span = slice(at, at + random.choice([1, 2, per_hour, 5 * per_hour]))
            held = values[min(at, len(values) - 1)]
            faults = [np.nan, np.nan, 0, held, 2 * values[span], 60, 500, -300, np.minimum(values[span], 30)]
            values[span] = faults[random.integers(len(faults))]
            at = span.stop + random.integers(3)
    return values


def scenario(name, every, instants, delay, absent_is_zero, seed):
    random = np.random.default_rng(seed)
    start = np.arange(0, DAYS * DAY_US, every)
    end = start if instants else start + every
    raw = {}
    for quantity, values in healthy(name, start / HOUR_US, random).items():
        rows = Rows.of(start, end, spoil(values, HOUR_US // every, random), end + delay)
        raw[quantity] = replace(rows, absent_is_zero=np.full(len(rows), absent_is_zero))[~np.isnan(values)]
    hours = random.integers(24, DAYS * 24, 6) * HOUR_US
    corrections = [
        OperatorPeriod(name, at, at + HOUR_US, value=value)
        for at, value in zip(hours, [None, 3.0], strict=False)
    ]
    stops = [
        OperatorPeriod(name, at, at + 2 * HOUR_US, announced=at + random.integers(-3, 9) * HOUR_US)
        for at in hours[2:]
    ]
    return raw, SeriesRules(KINDS[name], corrections, stops)


def tracks(raw, meter, step):
    cleaned = made_up.masked(raw, meter, Steps(step), (DAYS + 2) * DAY_US)
    return cleaned.tracks | cleaned.parts


def as_it_stood(tracks, moment):
    """As readings_known_at, and with the reasons."""
    stood = {}
    for name, track in tracks.items():
        known, masked = track.known <= moment, track.masked <= moment
        value = np.where(track.repaired <= moment, track.clean, np.where(masked, np.nan, track.value))
        if known.any():
            stood[name] = [track.number[known], value[known], np.where(masked, track.reason, -1)[known]]
    return stood


def assert_no_leak(raw, meter, step, seed):
    random, whole = np.random.default_rng(seed), tracks(raw, meter, step)
    # A leak shows around the times at which something was masked or repaired, or a gap was open.
    events = [
        t for k in whole.values() for t in (k.masked, k.repaired, k.steps.start(k.number)[np.isnan(k.value)])
    ]
    events = np.unique(np.concatenate(events))
    for event in random.choice(events[events < NEVER], 8):
        moment = event + random.choice([0, 0, -1, -step, step])
        deleted = {quantity: rows[rows.known <= moment] for quantity, rows in raw.items()}
        changed = {
            quantity: replace(
                rows, value=np.where(rows.known <= moment, rows.value, random.permutation(rows.value))
            )
            for quantity, rows in raw.items()
        }
        then = replace(meter, stops=[stop for stop in meter.stops if stop.announced <= moment])
        for other in (deleted, changed):
            np.testing.assert_equal(
                as_it_stood(tracks(other, then, step), moment), as_it_stood(whole, moment)
            )


@given(
    name=st.sampled_from(list(KINDS)),
    every=st.sampled_from([10, 15, 60]),
    step=st.sampled_from([15, 30, 60]),
    instants=st.booleans(),
    delay=st.sampled_from([0, 7, 1500]),
    absent_is_zero=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_readings_as_they_stood_do_not_depend_on_later_ones(
    name, every, step, instants, delay, absent_is_zero, seed
):
    raw, meter = scenario(name, every * MINUTE, instants, delay * MINUTE, absent_is_zero, seed)
    assert_no_leak(raw, meter, step * MINUTE, seed)


def test_the_scenarios_reach_every_rule():
    found = set()
    for name in KINDS:
        for seed in range(8):
            for track in tracks(*scenario(name, 15 * MINUTE, False, 0, False, seed), 15 * MINUTE).values():
                found |= set(track.reason)
    assert {reason for reason in REASONS if CODES[reason] not in found} == {"spread"}


def test_a_repair_dated_before_its_evidence_is_caught(monkeypatch):
    repair = GriddedSeries.repair

    def hasty(track, quantity="power"):
        repair(track, quantity)
        track.repaired = np.where(track.repaired < NEVER, track.known, NEVER)

    monkeypatch.setattr(GriddedSeries, "repair", hasty)
    with pytest.raises(AssertionError):
        for seed in range(40):
            assert_no_leak(*scenario("works", 15 * MINUTE, False, 0, False, seed), 15 * MINUTE, seed)


def test_readings_known_at_is_the_same_after_later_rows_are_deleted(bench):
    site = bench(series={"*": {"kind": "demand", "split_controllable": True}})
    random, hours = np.random.default_rng(0), np.arange(4 * 24 * DAYS) / 4
    rows = pd.concat(
        site.rows(spoil(healthy(name, hours, random)["power"], 4, random), "15min", series=name, delay="2h")
        for name in ("home", "works")
    )
    query = "from readings_known_at(?) order by all"
    site.put(rows).mask()
    masks = site.readings("works").masked_at.dropna()
    expected = {moment: site.project.warehouse.frame(query, [moment]) for moment in masks[:: len(masks) // 3]}
    for moment, stood in expected.items():
        site.put(rows[rows.known_at <= moment]).mask()
        pd.testing.assert_frame_equal(site.project.warehouse.frame(query, [moment]), stood, check_exact=True)
