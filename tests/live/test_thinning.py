import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from energy_pipeline.ingest.inbox import thinning

SLOTS = thinning.Slots(300, 0)


def thinned(times, values):
    track, readings = thinning.thinned(list(zip(times, values, strict=True)), SLOTS)
    return readings + track.close()


@given(st.lists(st.tuples(st.integers(1, 700), st.floats(0, 9)), min_size=2, max_size=80))
def test_readings_cover_the_time_once_and_keep_the_samples_energy(samples):
    times, values = np.cumsum([gap for gap, _ in samples]).tolist(), [value for _, value in samples]
    _, *readings = thinned(times, values)
    assert [each.starts_at for each in readings] == [times[0], *(each.ends_at for each in readings[:-1])]
    assert (readings[-1].ends_at, readings[-1].last) == (times[-1], pytest.approx(values[-1]))
    energy = sum(each.mean * (each.ends_at - each.starts_at) for each in readings)
    assert energy == pytest.approx(np.diff(times) @ values[:-1])


def test_a_day_of_samples_each_second_gives_a_reading_for_each_five_minutes():
    times = list(range(86_401))
    assert [each.ends_at for each in thinned(times, times)] == list(range(0, 86_401, 300))


def test_a_counter_is_read_at_the_edges_between_its_samples():
    times = list(range(7, 1300, 40))
    readings = thinned(times, [5000 + time / 100 for time in times])
    assert [each.last for each in readings[1:-1]] == pytest.approx([5003, 5006, 5009, 5012])


def test_a_counters_leap_stays_one_leap():
    assert {each.last for each in thinned([280, 290, 305, 320], [10, 10, 9000, 9000])} == {10, 9000}


@pytest.mark.parametrize(
    ("rhythm", "silence", "form"), [(10, 600, "held"), (10, 1800, "pause"), (1800, 1800, "held")]
)
def test_a_value_holds_over_a_silence_only_if_that_is_short_or_usual(rhythm, silence, form):
    assert thinned([0, rhythm, rhythm + silence], [1, 2, 3])[-1].form == form
