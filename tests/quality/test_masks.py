from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from energy_pipeline.durations import HOUR_US
from energy_pipeline.quality.masks.gridded import CODES, UNMASKED
from energy_pipeline.quality.resample import Steps
from energy_pipeline.quality.rows import NEVER, Rows
from energy_pipeline.quality.series_rules import SeriesRules
from energy_pipeline.site.series import Series
from tests.quality import made_up

QUARTER = HOUR_US // 4
HOURS = np.arange(30 * 96) / 4
DAY = np.sin(2 * np.pi * (HOURS - 6) / 24)
NOISE = np.random.default_rng(0).normal(size=len(HOURS))
NOON = 20 * 96 + 48

HEALTHY = {
    "home": (Series(kind="demand"), 0.4 + 0.2 * DAY + 0.02 * NOISE),
    "works": (Series(kind="demand"), 500 + 100 * DAY + 10 * NOISE),
    "net": (Series(kind="net"), 3 * DAY + 0.1 * NOISE),
    "roof": (Series(kind="solar", capacity_kw=10), np.maximum(DAY, 0) * (8 + 0.3 * NOISE)),
    "farm": (Series(kind="wind", capacity_kw=100), 50 + 30 * np.sin(HOURS / 7) + 3 * NOISE),
    "station": (Series(kind="sensor"), np.round(15 + 5 * DAY + 0.1 * NOISE, 1)),
}


def cleaned(name, values, **flags):
    settings, start = HEALTHY[name][0], np.arange(len(values)) * QUARTER
    rows = replace(Rows.of(start, start + QUARTER, values, start + QUARTER), **flags)[~np.isnan(values)]
    return made_up.masked({settings.quantity: rows}, SeriesRules(settings), Steps(QUARTER), NEVER).tracks[
        settings.quantity
    ]


def with_stretch(name, at, length, value):
    values = HEALTHY[name][1].copy()
    values[at : at + length] = value(values[at : at + length]) if callable(value) else value
    return values


@pytest.mark.parametrize(
    ("name", "at", "length", "value", "reason"),
    [
        ("home", NOON, 24, 0.55, "frozen"),
        ("works", NOON + 48, 24, 410, "frozen"),
        ("net", NOON, 24, -2, "frozen"),
        ("farm", NOON, 24, 40, "frozen"),
        ("roof", NOON + 32, 24, 3, "frozen"),
        ("roof", NOON, 96, 10, "frozen"),
        ("station", NOON, 24, 0, "frozen"),
        ("home", NOON, 1, -5, "impossible"),
        ("home", NOON, 1, 16_777_215, "impossible"),
        ("roof", NOON, 2, 15, "impossible"),
        ("station", NOON, 1, -273.2, "impossible"),
        ("home", NOON, 1, 40, "spike"),
        ("works", NOON, 2, 3000, "spike"),
        ("station", NOON, 1, 45, "spike"),
        ("home", NOON, 8, 0, "dropout"),
        ("works", NOON, 5 * 96, 0, "dropout"),
        ("works", NOON, 96, lambda usual: 2 * usual, "surge"),
        ("roof", NOON - 8, 16, 0, "stopped"),
        ("roof", NOON - 8, 16, lambda usual: 4 + usual / 100, "curtailed"),
    ],
)
def test_a_fault_is_masked_and_keeps_its_value(name, at, length, value, reason):
    values = with_stretch(name, at, length, value)
    track = cleaned(name, values)
    assert list(np.flatnonzero(track.reason != UNMASKED)) == list(range(at, at + length))
    assert set(track.reason[at : at + length]) == {CODES[reason]}
    assert_allclose(track.value, values)
    assert not (track.clean == values)[at : at + length].any()


@pytest.mark.parametrize(
    ("name", "at", "length", "value"),
    [
        pytest.param("home", NOON, 1, 3, id="a kettle"),
        pytest.param("home", NOON, 16, lambda usual: usual + 11, id="a first car charge"),
        pytest.param("home", NOON, 7 * 96, 0.15, id="an empty home"),
        pytest.param("home", NOON, 7 * 96, 0, id="an empty home with the mains off"),
        pytest.param("home", 0, len(HOURS), 1, id="a load that never varies"),
        pytest.param("works", NOON, 900, lambda usual: usual * np.linspace(1, 4, 900), id="the high season"),
        pytest.param("roof", 0, len(HOURS), lambda usual: usual - 0.01, id="solar nights on standby"),
        pytest.param("roof", 0, len(HOURS), lambda usual: np.minimum(usual, 6), id="a small inverter"),
        pytest.param("roof", NOON - 48, 96, lambda usual: usual / 20, id="a dark day"),
        pytest.param("farm", NOON, 96, -0.4, id="a calm"),
        pytest.param("farm", NOON, 96, 100, id="full power"),
        pytest.param("net", NOON, 24, 0, id="a net meter held at zero by a battery"),
    ],
)
def test_what_is_unusual_but_true_is_not_masked(name, at, length, value):
    values = with_stretch(name, at, length, value)
    track = cleaned(name, values)
    assert_allclose(track.clean, values)
    assert set(track.masked) == set(track.repaired) == {NEVER}


def test_a_level_that_a_machine_holds_every_day_is_learnt():
    values = np.where(HOURS % 24 < 6, 800, HEALTHY["works"][1])
    assert set(cleaned("works", values).reason[4 * 96 :]) == {UNMASKED}


def test_a_frozen_run_is_masked_from_when_it_had_lasted_three_hours():
    track = cleaned("works", with_stretch("works", NOON, 24, 555))
    assert list(track.masked[NOON : NOON + 24] // QUARTER - NOON) == [12] * 12 + list(range(13, 25))


def test_a_counters_spread_rise_is_marked_and_hidden_from_models():
    spread = (HOURS >= 500) & (HOURS < 510)
    track = cleaned("home", np.where(spread, 0.95, HEALTHY["home"][1]), spread=spread, estimated=spread)
    assert list(track.reason == CODES["spread"]) == list(track.estimated) == list(spread)
    assert_allclose(track.value[spread].sum() / 4, 9.5)


def test_gaps_of_up_to_an_hour_are_interpolated_and_longer_ones_stay(bench):
    site = bench(step="30min")
    readings = site.put(site.rows([1, nan, nan, 4, 5, nan, nan, nan, 9, 8], "30min")).readings()
    assert_allclose(readings.clean_value, [1, 2, 3, 4, 5, nan, nan, nan, 9, 8])
    assert readings.value.count() == 5
    assert readings.mask_reason.isna().all()
    # The 4 might still have turned out frozen, until the 5 came.
    assert list(readings.repaired_at.dropna()) == [site.start + pd.Timedelta("150min")] * 2


def test_a_gap_beside_a_run_that_turns_out_frozen_is_not_filled_from_it():
    values = with_stretch("works", NOON, 24, 555)
    values[NOON - 1] = nan
    assert np.isnan(cleaned("works", values).clean[NOON - 1])


def test_a_plant_of_unknown_capacity_may_start_after_days_of_nothing(bench):
    site, output = (
        bench(series={"home": {"kind": "solar"}}),
        500 * HEALTHY["roof"][1][::4] * (HOURS[::4] > 120),
    )
    assert_allclose(site.put(site.rows(output)).readings().clean_value, output)


@pytest.mark.parametrize(
    ("kind", "kw", "every"), [("demand", 400, 25), ("demand", 80, 49), ("solar", 400, 25)]
)
def test_spikes_that_come_again_and_again_are_all_masked(bench, kind, kw, every):
    site, values = bench(series={"home": {"kind": kind}}), np.random.default_rng(0).uniform(4.5, 5.5, 600)
    values[spikes := 60 + every * np.arange(8)] = kw
    assert list(np.flatnonzero(site.put(site.rows(values)).readings().mask_reason == "spike")) == list(spikes)


def test_a_fast_charger_in_daily_use_is_no_spike(bench):
    site, values = bench(), np.random.default_rng(0).uniform(0.4, 0.6, (10, 96))
    values[:, 40:43] = [140, 120, 60]
    assert site.put(site.rows(values.ravel(), "15min")).readings().mask_reason.isna().all()
