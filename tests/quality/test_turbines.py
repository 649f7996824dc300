from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import turbine_masks
from energy_pipeline.durations import HOUR_US
from energy_pipeline.quality.masks.gridded import CODES, UNMASKED
from energy_pipeline.quality.masks.power_curve import PowerCurve
from energy_pipeline.quality.masks.turbine import mask_turbine
from energy_pipeline.web.sections import draw


def test_planted_faults_are_found_and_named_and_good_readings_kept():
    random = np.random.default_rng(0)
    readings = turbine_masks.trial(turbine_masks.simulated(180, random), random)
    faults = readings[readings.kind.isin(turbine_masks.KINDS)]
    assert faults.masked.mean() >= 0.95
    assert readings[readings.kind == "good"].masked.mean() < 0.03
    assert (faults.groupby("kind").named.mean() > 0.85).sum() == 4


def test_stacks_of_faults_do_not_bend_the_curve():
    random = np.random.default_rng(0)
    speed = random.uniform(4, 12, 8000)
    true = 100 * speed - 200 + random.normal(0, 10, len(speed))
    power = np.choose(random.choice(3, len(speed), p=[0.55, 0.3, 0.15]), [true, 0, 1500])
    curve = PowerCurve.fit(speed, power, 1500)
    np.testing.assert_allclose(curve.median, 100 * curve.speed - 200, atol=10)
    assert curve.spread.max() < 25


def test_a_stop_is_a_fault_in_good_wind_but_not_in_a_calm_or_a_storm():
    power, wind, capacity = turbine_masks.simulated(30, np.random.default_rng(0))
    power, wind = (
        replace(rows, value=np.append(rows.value[:-3], last))
        for rows, last in [(power, [-3, -3, -3]), (wind, [2, 9, 26])]
    )
    assert list(mask_turbine(power, wind, capacity, HOUR_US).reasons[-3:]) == [
        UNMASKED,
        CODES["stopped"],
        UNMASKED,
    ]


def test_a_stop_of_ten_minutes_masks_its_hour_and_is_drawn_in_the_report(bench):
    site = bench(series={"home": {"kind": "wind", "capacity_kw": 2000}})
    power, wind, _ = turbine_masks.simulated(20, np.random.default_rng(0))
    at = np.flatnonzero(power.value > 800)[-1]
    power.value[at] = 0
    site.put(site.rows(power.value, "10min"), site.rows(wind.value, "10min", quantity="wind_speed"))

    for series in ("home", "home.produced"):
        stopped = site.readings(series).query("mask_reason == 'stopped'")
        assert stopped.starts_at.max() == site.start + at // 6 * pd.Timedelta("1h")
        assert stopped.clean_value.isna().all()
    with site.project.warehouse.reading() as db:
        assert 'class="dots red"' in draw("power_curves", db, site.project.site)


def test_an_anemometer_that_reads_nothing_for_a_week_does_not_spoil_the_curve():
    power, wind, capacity = turbine_masks.simulated(120, np.random.default_rng(0))
    wind.value[20 * 144 : 27 * 144] = 0
    assert (mask_turbine(power, wind, capacity, HOUR_US).reasons[28 * 144 :] != UNMASKED).mean() < 0.02


def test_the_curve_follows_a_new_anemometer():
    power, wind, capacity = turbine_masks.simulated(220, np.random.default_rng(0))
    wind.value[154 * 144 :] *= 1.25
    masked = mask_turbine(power, wind, capacity, HOUR_US).reasons != UNMASKED
    assert masked[154 * 144 : 182 * 144].mean() > 0.1
    assert masked[182 * 144 :].mean() < 0.03
