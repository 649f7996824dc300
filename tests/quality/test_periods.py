"""The operator's corrections and maintenance log. The site is two hours ahead of UTC."""

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from energy_pipeline.errors import InputError
from energy_pipeline.quality.operator_periods import read_corrections, read_stops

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
        ("home,03/04/2024,2024-06-04,1", '"03/04/2024" may be 3 April 2024 or 4 March 2024'),
        ("home,03/04/2024,04/04/2024,1", "may be 3 April 2024 or 4 March 2024"),
        ("home,soon,2024-06-04,1", '"soon" under from is not a time'),
        ("home,2024-06-03,2024-06-04,900 W", "not a number"),
        ("home,2024-06-03,9999-12-31,1", '"9999-12-31" under to is not a time'),
        ("home,2024-06-03,2024-06-01,1", '"to" must be later'),
        ("home,2024-10-27 02:00,2024-10-28,1", "the clocks change"),
        ("home,2024-06-03 02:10,2024-06-04,1", "must start and end on the site's steps of 60 minutes"),
        ("home,2024-06-03,2024-06-04,inf", "not a number"),
        ('home,2024-06-03,2024-06-04,"1,500"', "may hold decimals or thousands"),
        ("home,2024-06-03,2024-06-04,1,5", "more cells than the header"),
    ],
)
def test_a_bad_line_is_refused_with_its_place(bench, line, message):
    site = bench(corrections="fixes.csv").write("fixes.csv", f"series,from,to,value\n\n{line}\n")
    with pytest.raises(InputError, match=f"fixes.csv, line 3: .*{message}"):
        read_corrections(site.project.site)


def spans(periods):
    return [tuple(str(pd.Timestamp(time, unit="us")) for time in (p.start, p.end)) for p in periods]


@pytest.mark.parametrize(
    "text",
    [
        "Fixes for June\n\nSeries;From;To;Value\nhome;03.06.2024 14:00;13.06.2024;1.234,5\n",
        'series,from,to,value\nhome,6/3/2024 2:00 PM,6/13/2024,"1,234.5"\n',
        "series\tfrom\tto\tvalue\nhome\t3 June 2024 14:00\t13/06/2024 24:00\t1234.5",
        "series,from,to,value,\nhome,2024-06-03T08:00-04:00,2024-06-13T22:00Z,1234.5,\n",
    ],
)
def test_a_correction_reads_the_same_in_any_spelling(bench, text):
    found = read_corrections(bench(corrections="fixes.csv").write("fixes.csv", text).project.site)
    assert spans(found) == [("2024-06-03 12:00:00", "2024-06-13 22:00:00")]
    assert found[0].value == 1234.5


def test_a_workbook_is_read_but_its_midnight_is_not_taken_for_a_whole_day(bench):
    site = bench(maintenance="log.xlsx").project.site

    def read(until):
        row = {"Turbine": "home", "From": pd.Timestamp("2024-06-03 14:00"), "To": until}
        pd.DataFrame([row]).to_excel(site.folder / "log.xlsx", index=False)
        return spans(read_stops(site))

    assert read(pd.Timestamp("2024-06-04 09:00")) == [("2024-06-03 12:00:00", "2024-06-04 07:00:00")]
    assert read("2024-06-04 00:00") == [("2024-06-03 12:00:00", "2024-06-03 22:00:00")]
    with pytest.raises(InputError, match=r"line 2: .*the start or the end of that day"):
        read(pd.Timestamp("2024-06-04 00:00"))


@pytest.mark.parametrize("bad", ["home,soon,later,", "home,soon,later,1", "home,,,", "home", "x,y,z,1,2,3"])
@pytest.mark.parametrize("position", [0, 1, 2])
def test_no_line_is_skipped_in_silence(bench, bad, position):
    lines = ["home,2024-06-03,2024-06-04,1"] * 2
    lines.insert(position, bad)
    site = bench(corrections="fixes.csv").write("fixes.csv", "\n".join(["series,from,to,value", *lines, ""]))
    with pytest.raises(InputError, match=r"fixes\.csv"):
        read_corrections(site.project.site)


def test_a_misspelt_column_or_path_is_refused(bench):
    site = bench(maintenance={"files": "log.csv"})
    with pytest.raises(InputError, match="no file matches"):
        read_stops(site.project.site)
    with pytest.raises(InputError, match='Did you mean "announced"'):
        read_stops(site.write("log.csv", "turbine,from,to,anounced\n").project.site)
