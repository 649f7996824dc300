"""Masking that resumes from a checkpoint gives the rows of masking from the first reading."""

import json
from dataclasses import fields, replace
from datetime import date

import numpy as np
import pytest

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.quality.masks.checkpoints import checkpoints_of
from energy_pipeline.quality.masks.cleaning import clean_series
from energy_pipeline.quality.masks.memory import Memory
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import Rows
from energy_pipeline.quality.series_rules import SeriesRules
from energy_pipeline.site.series import Series
from tests.quality import made_up
from tests.quality.test_nothing_is_used_early import KINDS, healthy, spoil

SETTINGS = [*KINDS.items(), ("roof", Series(kind="solar")), ("turbine", Series(kind="wind"))]
STEPS = Steps(HOUR_US)


def scenario(seed):
    """Faults of hours and of weeks, coarse readings that repeat, set points, and a level that drops."""
    random, (name, settings) = np.random.default_rng(seed), SETTINGS[seed % len(SETTINGS)]
    days = 470 if name == "turbine" else 130
    every, instants = random.choice([HOUR_US // 2, HOUR_US, 2 * HOUR_US]), random.random() < 0.25
    start, raw = np.arange(0, days * DAY_US, every), {}
    end, per_day, absent_is_zero = start + (not instants) * every, DAY_US // every, random.random() < 0.25
    for quantity, values in healthy(name, start / HOUR_US, random).items():
        values[30 * per_day :] *= random.choice([1, 0.4]) if name != "turbine" else 1
        values = values.round(random.choice([1, 5]))
        for first in random.integers(len(values), size=6):
            held = random.choice([np.nan, 0, values[first]])
            values[first : first + per_day * random.choice([1, 4, 36], p=[0.6, 0.35, 0.05])] = held
        for first in random.integers(len(values), size=8):
            values[first : first + per_day // 2] = 12.5
        values = spoil(spoil(values, 2, random), 2, random)
        rows = Rows.of(start, end, values, end + HOUR_US)
        raw[quantity] = replace(rows, absent_is_zero=np.full(len(rows), absent_is_zero))[~np.isnan(values)]
    months = [(date(2000, 1, 1 + n), (days - 85 + 20 * n) * DAY_US) for n in range(4)]
    return raw, SeriesRules(settings), months, days * DAY_US


def rows_between(cleaned, first, end):
    found = {}
    for name, track in (cleaned.tracks | cleaned.parts).items():
        part = track[slice(*np.searchsorted(STEPS.start(track.number), [first, end]))]
        stored = (f.name for f in fields(part) if f.name not in ("steps", "settled", "linked"))
        found[name] = {column: getattr(part, column) for column in stored}
    return found


def as_stored(checkpoints):
    return [json.dumps(vars(each), default=str) for each in checkpoints]


def assert_resumes(seed):
    """Returns how many checkpoints were tried."""
    raw, rules, months, now = scenario(seed)
    whole, impossible = made_up.masked(raw, rules, STEPS, now), made_up.impossible(raw, rules, STEPS, now)
    checkpoints = list(checkpoints_of(whole.channels, months, STEPS))
    for number, point in enumerate(checkpoints):
        point = replace(point, memories=json.loads(json.dumps(point.memories)))
        loaded = {quantity: rows[rows.end >= point.loads_from] for quantity, rows in raw.items()}
        resumed = clean_series(loaded, rules, STEPS, now, impossible, point)
        np.testing.assert_equal(*(rows_between(each, point.opens_at, now) for each in (resumed, whole)))
        later = checkpoints_of(resumed.channels, [m for m in months if m[0] > point.month], STEPS)
        assert as_stored(later) == as_stored(checkpoints[number + 1 :])

        cut = {quantity: rows[rows.start < point.holds_from] for quantity, rows in raw.items()}
        earlier = made_up.masked(cut, rules, STEPS, now)
        np.testing.assert_equal(*(rows_between(each, 0, point.opens_at) for each in (earlier, whole)))
    return len(checkpoints)


def test_resumed_masks_are_those_of_a_whole_pass_and_later_readings_leave_earlier_months_alone():
    assert sum(map(assert_resumes, range(21))) > 42


def test_a_rule_that_forgets_what_it_kept_is_caught(monkeypatch):
    monkeypatch.setattr(Memory, "recall", lambda self, name, default: default)
    with pytest.raises(AssertionError):
        assert_resumes(0)
