import numpy as np
import pandas as pd
import pytest

from energy_pipeline.ingest.reading.counters import counter_deltas
from energy_pipeline.ingest.store import ingest
from energy_pipeline.warehouse.findings import open_findings

HOME = np.tile([0.9, 1.1], 24 * 20)  # kWh in each hour of 40 days
SOLAR = np.tile(np.maximum(0, 100 * np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, 25)[:24])).round(1), 40)
DAY = 24


def scan(hourly_kwh, *, jump=0, at=480, gap=1, every=1, capacity_kw=None):
    """Scans a counter that gains `jump` in the `gap` hours before hour `at`. Also gives the true energy."""
    true = np.append(0, np.cumsum(hourly_kwh))
    hours = np.arange(0, len(true), every)
    hours = hours[(hours <= at - gap) | (hours >= at)]
    found = counter_deltas(3600.0 * hours, 5000 + true[hours] + jump * (hours >= at), capacity_kw)
    return found, true[hours]


def with_load(kw, first, hours, base=HOME / 4):
    return base + kw * ((np.arange(len(base)) >= first) & (np.arange(len(base)) < first + hours))


def kinds(found):
    return [event.kind for event in found.events]


@pytest.mark.parametrize(
    ("use", "case"),
    [
        (HOME, {"jump": 1520, "gap": DAY}),
        (HOME, {"jump": 150}),
        (HOME, {"jump": 40_000, "at": 720, "gap": 20 * DAY}),
        (HOME, {"jump": 1520, "at": 1}),
        (HOME, {"jump": 1520, "at": 3}),
        (HOME, {"jump": 1520, "at": DAY, "gap": DAY}),
        (HOME, {"jump": 1520, "every": DAY}),
        (np.tile(HOME, 9), {"jump": 20_000, "at": 2880, "every": 720}),
        (HOME, {"jump": 40, "capacity_kw": 5}),
        (HOME, {"jump": 300, "gap": DAY, "capacity_kw": 5}),
        (with_load(11, 100, 4), {"jump": 1520, "gap": DAY}),
        (SOLAR, {"jump": 1520, "at": 484}),
        (SOLAR, {"jump": 1520, "at": 501}),
        (SOLAR, {"jump": 1520, "at": 492}),
        (SOLAR, {"jump": 600, "at": 484, "capacity_kw": 100}),
        (SOLAR / 10, {"jump": 1520, "at": 2}),
    ],
)
def test_swap_for_a_higher_reading_loses_only_the_interval_across_it(use, case):
    found, true = scan(use, **case)
    [(kind, before, after)] = found.events
    assert (kind, after - before) == ("swap", 1)
    assert found.kwh == pytest.approx(np.delete(np.diff(true), before))


@pytest.mark.parametrize(
    ("use", "case"),
    [
        (with_load(22, 479, 1), {}),
        (with_load(50, 479, 1), {}),
        (with_load(11, 460, 8), {"every": DAY}),
        (with_load(4, 400, 999), {"every": DAY}),
        (with_load(15, 240, 240), {"gap": 240}),
        (with_load(90, 240, 300), {"gap": 240}),
        (with_load(400, 479, 3), {}),
        (with_load(400, 479, 1), {"capacity_kw": 400}),
        (with_load(400, 479, 1, base=0 * HOME), {}),
        (HOME * 1000, {"capacity_kw": 1.1}),
        (SOLAR * 20, {"at": DAY, "gap": DAY}),
        (SOLAR * 20, {"gap": 10 * DAY}),
    ],
)
def test_true_heavy_use_stays_energy(use, case):
    found, true = scan(use, **case)
    assert found.kwh == pytest.approx(np.diff(true))


def test_large_rise_through_a_gap_is_counted_but_reported():
    found, true = scan(HOME, jump=1520, gap=7 * DAY)
    assert kinds(found) == ["large_rise"]
    assert found.kwh.sum() == pytest.approx(true[-1] + 1520)


def test_machine_that_runs_for_one_reading_at_a_time_is_learned():
    use = HOME + 300 * (np.arange(len(HOME)) % 100 == 99)
    found, true = scan(use)
    assert kinds(found) == ["swap", "swap", "large_rise"]
    assert found.kwh.sum() == pytest.approx(true[-1] - 2 * 301.1)


@pytest.mark.parametrize("capacity_kw", [None, 5])
@pytest.mark.parametrize("stuck_from", [0, 200])
def test_stuck_counter_that_catches_up_is_spread_over_its_standstill(stuck_from, capacity_kw):
    readings = 5000 + np.append(0, np.cumsum(HOME))
    readings[stuck_from:500] = readings[stuck_from]
    found = counter_deltas(3600.0 * np.arange(len(readings)), readings, capacity_kw)
    assert found.events == [("catch_up", stuck_from, 500)]
    assert found.kwh.sum() == pytest.approx(HOME.sum())
    assert (found.kwh / (found.last - found.first)).max() == pytest.approx(1.1)


def test_dead_counter_that_is_replaced_by_a_much_higher_one_is_a_swap():
    assert kinds(scan(with_load(-HOME, 300, 180, base=HOME), jump=9000)[0]) == ["swap"]


def test_spike_right_after_a_swap_does_not_make_it_energy():
    readings = np.array([5000, 5001, 5002, 7000, 16_777_215, 7002, 7003.0])
    assert counter_deltas(3600.0 * np.arange(7), readings).kwh.sum() == pytest.approx(5)


def test_swap_is_held_back_then_warned_of_with_its_readings_then_only_noted(make_project, tmp_path):
    value = {"column": "kwh", "series": "barn", "unit": "kWh", "cumulative": True}
    source = {"files": "*.csv", "time": {"column": "time", "zone": "UTC"}, "values": [value]}
    project = make_project(readings=[source], timezone="Europe/Vienna")
    hours = np.arange(600)
    times = pd.date_range("2024-01-01", periods=600, freq="h")
    rows = pd.DataFrame({"time": times, "kwh": 5000 + hours + 1500 * (hours >= 48)})
    seen = []
    for count in (49, 60, 600):
        rows[:count].to_csv(tmp_path / "barn.csv", index=False)
        ingest(project)
        with project.warehouse.reading() as db:
            [finding] = open_findings(db)
            [(kwh,)] = db.sql("select sum(value) from raw_readings").fetchall()
        assert "5,047 kWh at 2024-01-03 00:00 CET, and 6,548 kWh at 2024-01-03 01:00 CET" in finding.cause
        seen.append((finding.kind, finding.severity, kwh))
    assert seen == [
        ("counter_open_jump", "warning", 47),
        ("counter_swap", "warning", 58),
        ("counter_swap", "notice", 598),
    ]
