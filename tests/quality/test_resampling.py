import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from energy_pipeline.quality.resample import Steps, resampling_weights
from energy_pipeline.quality.rows import Rows, resolve
from energy_pipeline.quality.weather import update_weather

HOUR = pd.Timedelta("1h")


@given(
    st.lists(st.tuples(st.integers(0, 200), st.integers(1, 90), st.integers(-9, 9)), min_size=1, max_size=25),
    st.sampled_from([5, 15, 60]),
)
def test_steps_hold_the_mean_of_each_minutes_last_row_or_nothing(given_rows, step):
    minutes = np.full(300, nan)
    for start, length, value in given_rows:
        minutes[start : start + length] = value
    expected = minutes.reshape(-1, step).mean(axis=1)

    start, length, value = np.array(given_rows).T
    rows = resolve(Rows.of(start, start + length, value.astype(float), start + length)).rows
    weights = resampling_weights(rows, Steps(step), reach=0)

    assert list(weights.steps) == list(np.flatnonzero(~np.isnan(expected)))
    assert_allclose(weights.mean(rows.value), expected[weights.steps], atol=1e-12)


def test_steps_start_on_the_local_hour_in_a_half_hour_zone(bench):
    site = bench(timezone="Asia/Kolkata")
    readings = site.put(site.rows([1, 2, 4, 8, 16], "30min")).readings()
    assert list(readings.starts_at) == [site.start + HOUR / 2, site.start + 1.5 * HOUR]
    assert list(readings.value) == [3, 12]


@pytest.mark.parametrize(("order", "winner"), [(1, 7), (-1, 3)])
def test_the_later_delivery_wins(bench, order, winner):
    site = bench()
    files = [("z.csv", site.rows([1, 2, 3])), ("a.csv", site.rows([2, 7, 4], start=site.start + HOUR))]
    for path, rows in files[::order]:
        readings = site.put(rows, path=path).readings()
    assert list(readings.value) == [1, 2, winner, 4]


def test_instants_are_averaged_where_dense_and_interpolated_to_the_middle_where_sparse(bench):
    site = bench(series={"*": {"kind": "sensor"}})
    dense = site.rows([1, 2, 6, 4, 4, 7], "20min", series="dense", quantity="temperature", instants=True)
    sparse = site.rows([0, 6, 0, nan, nan, 3], "3h", series="sparse", quantity="temperature", instants=True)
    site.put(dense, sparse)
    assert_allclose(site.readings("dense", "temperature").value, [3, 5])
    interpolated = site.readings("sparse", "temperature")
    assert_allclose(interpolated.value, [1, 3, 5, 5, 3, 1])
    assert interpolated.known_at[0] == site.start + 3 * HOUR


def test_directions_are_averaged_and_repaired_as_angles(bench):
    site = bench()
    rows = site.rows([350, 10, 340, 340, nan, nan, 40, 40], "30min", quantity="wind_direction")
    assert_allclose(site.put(rows).readings(quantity="wind_direction").clean_value, [0, 340, 10, 40])


def test_absent_rows_are_zero_for_a_day_and_then_missing(bench):
    site = bench()
    values = site.put(site.rows([5, *[nan] * 30, 6]), absent_is_zero=True).readings().value
    assert_allclose(values, [5, *[0] * 24, *[nan] * 6, 6, *[0] * 24])


def test_an_absent_temperature_is_not_zero(bench):
    site = bench()
    site.put(site.rows([5, nan, 6], quantity="temperature"), absent_is_zero=True)
    site.mask()
    found = site.project.warehouse.frame("from core_readings where series = 'home' order by starts_at")
    assert_allclose(found.value, [5, nan, 6])


def test_absent_rows_are_filled_up_to_the_present_as_it_moves(bench):
    site = bench()
    site.put(site.rows([5]), absent_is_zero=True)
    for hours in (3, 7):
        site.mask(now=site.start + hours * HOUR)
        assert len(site.project.warehouse.frame("from core_readings where series = 'home'")) == hours


def test_each_weather_run_is_resampled_apart_and_keeps_its_times(bench):
    site = bench()

    def run(values, issued):
        rows = site.rows(values, "2h", quantity="temperature", start=issued, instants=True)
        return rows.rename(columns={"series": "place"}).assign(issued_at=issued, known_at=issued + 6 * HOUR)

    site.put(run([0, 4, 8], site.start), run([20, 24, -9999], site.start + 2 * HOUR), section="weather")
    assert update_weather(site.project) == 1
    assert update_weather(site.project) == 0

    weather = site.project.warehouse.frame("from core_weather order by issued_at, starts_at")
    assert list(weather.value) == [1, 3, 5, 7, 21, 23]
    assert list((weather.starts_at - site.start) / HOUR) == [0, 1, 2, 3, 2, 3]
    assert list((weather.known_at - site.start) / HOUR) == [6, 6, 6, 6, 8, 8]
    assert "1 impossible" in site.project.warehouse.frame("from log_warnings").message.item()
