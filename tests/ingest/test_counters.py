import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from energy_pipeline.ingest.inference.cumulative import counter_likelihood
from energy_pipeline.ingest.reading.counters import counter_deltas


def hourly(*readings):
    return counter_deltas(3600.0 * np.arange(len(readings)), np.array(readings, float))


def test_counter_that_drops_to_zero_and_recovers_books_only_the_rise():
    found = hourly(812.40, *[0] * 10, 821.90)
    assert (found.first.tolist(), found.last.tolist()) == ([0], [11])
    assert found.kwh == pytest.approx([9.5])


def test_new_meter_is_rebased_without_a_negative_or_giant_interval():
    found = hourly(52_309.5, 52_310.0, 0.4, 0.9, 1.5, 2.2)
    assert found.kwh == pytest.approx([0.5, 0.5, 0.6, 0.7])
    assert found.last.tolist() == [1, 3, 4, 5]


def test_new_meter_with_a_higher_reading_is_rebased_too():
    assert hourly(70.6, 71.0, 71.4, 48_000.0, 48_000.5, 48_001.1).kwh == pytest.approx([0.4, 0.4, 0.5, 0.6])


def test_rollover_books_the_rise_across_it():
    assert hourly(99_998.8, 99_999.6, 0.3, 1.1).kwh == pytest.approx([0.8, 0.7, 0.8])


@pytest.mark.parametrize("spike", [[16_777_215], [16_777_215] * 3, [3.2], [75.0]])
def test_spike_is_dropped(spike):
    found = hourly(71.0, 71.4, *spike, 72.1, 73.0, 74.2, 75.5)
    assert found.kwh.sum() == pytest.approx(4.5)
    assert found.kwh.min() >= 0


def test_spike_at_the_end_is_not_accepted_yet():
    assert hourly(71.0, 71.4, 16_777_215).kwh == pytest.approx([0.4])


def test_spike_as_the_first_reading_is_the_only_one_dropped():
    assert hourly(16_777_215, 71.0, 71.4, 72.1).kwh.sum() == pytest.approx(1.1)


def test_small_fall_is_not_a_reset():
    found = hourly(640.3, 640.2, 640.6)
    assert found.kwh == pytest.approx([0.3])
    assert found.events == []


def test_file_that_opens_in_a_dropout_does_not_book_the_whole_reading():
    assert hourly(0, 0, 8120.4, 8121.0, 8121.9).kwh.sum() == pytest.approx(1.5)


def test_large_plant_that_starts_from_rest_is_accepted():
    assert hourly(9000, 9000, 9000.1, 9900, 10_900, 11_700).kwh.sum() == pytest.approx(2700)


def test_counter_that_restarts_each_night_keeps_each_day():
    day = np.cumsum([0] * 7 + [1, 2, 4, 5, 5, 4, 2, 1] + [0] * 9)
    found = hourly(*day, *(day / 2), *day)
    assert found.kwh.sum() == pytest.approx(24 + 12 + 24)
    assert (found.confirmed_at == found.last).all()


@given(
    st.lists(st.integers(1, 30), min_size=12, max_size=30),
    st.sampled_from([0, 0.7, 16_777_215, 4999]),
    st.integers(3, 8),
    st.integers(1, 3),
)
def test_confirmed_energy_does_not_depend_on_later_readings(tenths, fault, at, length):
    readings = 5000 + np.cumsum(tenths) / 10
    readings[at : at + length] = fault
    whole = hourly(*readings)
    assert whole.kwh.sum() == pytest.approx(readings[-1] - readings[0])
    for count in range(2, len(readings)):
        part = hourly(*readings[:count])
        assert part.kwh[part.confirmed_at < count].tolist() == whole.kwh[whole.confirmed_at < count].tolist()


@pytest.mark.parametrize(
    ("values", "is_counter"),
    [
        ([812.4, 0, 0, 0, 821.9], True),
        ([52_310.0, 0.4, 0.9, 1.5, 2.0], True),
        ([99_998.8, 99_999.6, 0.3, 1.1], True),
        ([71.0, 71.4, 16_777_215, 72.1], True),
        ([640.3, 640.2, 640.6], True),
        ([0.25] * 50, False),
        ([0.1, 0.2, 0.3, 0.4], False),
        (np.random.default_rng(0).normal(500, 2, 200), False),
        (np.tile(np.sin(np.linspace(0, np.pi, 48)), 3), False),
    ],
)
def test_counters_are_distinguished_from_energy_per_interval(values, is_counter):
    assert (
        counter_likelihood(np.array(values, float), 900.0 * np.arange(len(values)), "kWh") != "no"
    ) == is_counter
