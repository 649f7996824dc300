"""A finding names the line on which a file has the reading now."""

import pytest

from energy_pipeline.quality.checks.validation import run_checks

MAY = "2024-05-01"
VALUES = [1, 2, 1, 2, 1, 900, 2, 1, 2, 1, 3, 1]


def place_of_spike(meter):
    run_checks(meter.run().project)
    [finding] = meter.findings("range")
    [(line,)] = meter.sql("select line from core_failing_readings where name = 'range'")
    return line, finding.cause.rpartition("(")[2].removesuffix(").")


@pytest.fixture
def spiked(meter):
    meter.set(series={"home": {"kind": "demand", "capacity_kw": 10}}).write("a.csv", (MAY, VALUES[:8]))
    assert place_of_spike(meter) == (7, "a.csv, line 7")
    return meter


def test_the_line_follows_a_rolling_download_until_the_reading_leaves_it(spiked):
    spiked.write("a.csv", (f"{MAY} 03:00", VALUES[3:9]))
    assert place_of_spike(spiked) == (4, "a.csv, line 4")
    spiked.write("a.csv", (f"{MAY} 03:00", VALUES[3:10]))
    assert place_of_spike(spiked) == (4, "a.csv, line 4")
    spiked.write("a.csv", (f"{MAY} 05:00", VALUES[5:11]))
    assert place_of_spike(spiked) == (2, "a.csv, line 2")
    spiked.write("a.csv", (f"{MAY} 06:00", VALUES[6:]))
    assert place_of_spike(spiked) == (None, "a.csv, since overwritten")


def test_the_line_follows_a_file_that_is_sorted_anew_and_then_read_again(spiked):
    spiked.write("a.csv", spiked.lines(MAY, VALUES)[::-1])
    assert place_of_spike(spiked) == (8, "a.csv, line 8")
    spiked.set(spiked.source(delay="1h"), series={"home": {"kind": "demand", "capacity_kw": 10}})
    assert place_of_spike(spiked) == (8, "a.csv, line 8")


def test_an_edit_of_another_line_moves_nothing(spiked):
    spiked.write("a.csv", (MAY, [5, *VALUES[1:8]]))
    assert place_of_spike(spiked) == (7, "a.csv, line 7")
