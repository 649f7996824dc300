"""Masking a series that is held in arrays, with no warehouse."""

import numpy as np

from energy_pipeline.quality.baselines import Baseline
from energy_pipeline.quality.limits import value_limits
from energy_pipeline.quality.masks.cleaning import clean_series
from energy_pipeline.quality.series_rules import usable_rows


def impossible(raw, rules, steps, now):
    starts = {}
    for quantity, given in raw.items():
        rows = usable_rows(given, quantity, steps, now)
        lowest, highest = value_limits(
            quantity, rules.settings, np.fmax.accumulate(Baseline.before(rows).peak)
        )
        starts[quantity] = rows.start[(rows.value < lowest) | (rows.value > highest)]
    return starts


def masked(raw, rules, steps, now):
    return clean_series(raw, rules, steps, now, impossible(raw, rules, steps, now))
