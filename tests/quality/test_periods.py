"""The operator's corrections and maintenance log. The site is two hours ahead of UTC."""

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from energy_pipeline.errors import InputError
from energy_pipeline.quality.periods import read_corrections, read_stops

HOUR = pd.Timedelta("1h")


def reasons(readings):
    return list(readings.mask_reason.fillna(""))


def test_corrections_and_exclusions_leave_the_measured_values(bench):
    site = bench(corrections="fixes.csv").write(
        "fixes.csv",
        "Series;From;To;Value;kWh;Note\n"
        "home;2024-06-03 03:00;2024-06-03 04:00;2,5;;misread\n"
        "h*;2024-06-03 05:10;2024-06-03 05:20;;;test run\n"
        "home;2024-06-03T05:00Z;2024-06-03T07:00Z;;14;from the invoice\n",
    )
    readings = site.put(site.rows([1, 2, 3, 4, 5, 6])).readings()
    assert_allclose(readings.value, [1, 2, 3, 4, 5, 6, nan])
    assert_allclose(readings.corrected_value, [nan, 2.5, nan, nan, nan, 7, 7])
    assert_allclose(readings.clean_value, [1, 2.5, 3, nan, 5, 7, 7])
    assert reasons(readings) == ["", "corrected", "", "excluded", "", "corrected", "corrected"]

    assert_allclose(site.write("fixes.csv", "series,from,to\n").readings().clean_value, [1, 2, 3, 4, 5, 6])


def test_logged_stops_are_left_out_from_when_they_were_known(bench):
    site = bench(maintenance="log.csv", series={"home": {"kind": "wind"}}).write(
        "log.csv",
        "turbine,from,to,note,announced\n"
        'home,2024-06-03 03:00,2024-06-03 04:00,"oil, filters",2024-06-01 09:00\n'
        "home,2024-06-03 05:30,2024-06-03 06:30,,2024-06-04 02:00\n"
        "home,2024-07-01,2024-07-02,blades,\n",
    )
    readings = site.put(site.rows([9, 0, 8, 3, 2, 7])).readings()
    assert reasons(readings) == ["", "maintenance", "", "maintenance", "maintenance", ""]
    assert_allclose(readings.clean_value, [9, nan, 8, nan, nan, 7])
    assert list((readings.masked_at.dropna() - site.start) / HOUR) == [2, 24, 24]

    stops = site.project.warehouse.frame("from core_stops order by starts_at")
    assert list(stops.note.fillna("")) == ["oil, filters", "", "blades"]
    assert list((stops.ends_at - stops.starts_at) / HOUR) == [1, 1, 48]
    assert list(stops.announced_at.isna()) == [False, False, True]


def test_a_name_that_matches_no_readings_is_warned_of(bench):
    site = bench(corrections="fixes.csv", series={"ho*": {"kind": "demand"}})
    site.write("fixes.csv", "series,from,to\nhom,2024-06-03,2024-06-03\n").put(site.rows([1])).readings()
    assert 'Did you mean "home"?' in site.project.warehouse.frame("from log_warnings").message.item()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hme,2024-06-03,2024-06-04,1", 'no series "hme". Did you mean "home"'),
        ("home,03/04/2024,2024-06-04,1", '"03/04/2024" under from is not a time'),
        ("home,2024-06-03,9999-12-31,1", '"9999-12-31" under to is not a time'),
        ("home,2024-06-03,2024-06-01,1", '"to" must be later'),
        ("home,2024-10-27 02:00,2024-10-28,1", "the clocks change"),
        ("home,2024-06-03 02:10,2024-06-04,1", "must start and end on the site's steps of 60 minutes"),
        ("home,2024-06-03,2024-06-04,inf", "not a number"),
        ('home,2024-06-03,2024-06-04,"1,500"', "may be 1500 or 1.500"),
        ("home,2024-06-03,2024-06-04,1,5", "more cells than columns"),
    ],
)
def test_a_bad_line_is_refused_with_its_place(bench, line, message):
    site = bench(corrections="fixes.csv").write("fixes.csv", f"series,from,to,value\n\n{line}\n")
    with pytest.raises(InputError, match=f"fixes.csv, line 3: .*{message}"):
        read_corrections(site.project.site)


def test_a_misspelt_column_or_path_is_refused(bench):
    site = bench(maintenance={"files": "log.csv"})
    with pytest.raises(InputError, match="no file matches"):
        read_stops(site.project.site)
    with pytest.raises(InputError, match='Did you mean "announced"'):
        read_stops(site.write("log.csv", "turbine,from,to,anounced\n").project.site)
