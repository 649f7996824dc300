import numpy as np
import pandas as pd
import pytest

import energy_pipeline as ep

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (tmp_path / "meter.csv").write_text("\n".join([*lines, ""]))
        return tmp_path / "meter.csv"

    return write


def test_energy_on_a_local_clock_becomes_mean_kw_on_utc_starts_with_nan_in_a_gap(file):
    rows = [f"2024-07-01 10:{minute};{kwh};0,1" for minute, kwh in [("00", "0,5"), (15, 1), (45, 2)]]
    frame = ep.read(file("Time;Import (kWh);Export (kWh)", *rows), timezone="Europe/Vienna", marks="end")
    assert list(frame.index) == list(pd.date_range("2024-07-01 07:45Z", periods=4, freq="15min"))
    np.testing.assert_allclose(frame.T, [[2, 4, np.nan, 8], [0.4, 0.4, np.nan, 0.4]])


def test_a_counters_gap_is_spread_so_that_the_rows_add_up_to_its_rise(file):
    rows = [f"2024-07-01T{hour:02}:00Z,{1000 + 2 * hour}" for hour in range(24) if hour not in (9, 10)]
    with pytest.warns(UserWarning, match="span several steps"):
        frame = ep.read(file("Time,Meter reading (kWh)", *rows))
    assert frame.iloc[:, 0].tolist() == [2] * 23


def test_local_days_keep_their_own_starts_and_lengths(file):
    path = file("Date,Energy (kWh)", "2024-03-29,24", "2024-03-30,24", "2024-03-31,46", "2024-04-01,24")
    frame = ep.read(path, timezone="Europe/Vienna")
    assert frame.index.hour.tolist() == [23, 23, 23, 22]
    assert frame.iloc[:, 0].tolist() == [1, 1, 2, 1]


def test_doubts_are_warnings_at_the_callers_line_that_name_arguments(file):
    rows = [f"2024-07-01 {hour}:00,{'oops' if hour == 12 else hour % 3}" for hour in range(10, 16)]
    with pytest.warns(UserWarning) as caught:
        ep.read(file("Time,Power (kW)", *rows))
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("argument timezone", "argument marks", '"oops" was left out'))
    assert "site.yaml" not in said and "--" not in said
    assert {warning.filename for warning in caught} == {__file__}


def test_what_a_file_leaves_open_is_an_error_that_names_the_argument_which_settles_it(file):
    path = file("Time,Value", "2024-07-01T10:00Z,500", "2024-07-01T11:00Z,250")
    with pytest.raises(ValueError, match='like unit="kWh"'):
        ep.read(path)
    assert ep.read(path, unit="w", marks="start").iloc[:, 0].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timezone": "Vienna"}, 'timezone: .* Did you mean "Europe/Vienna"'),
        ({"marks": "ending"}, 'marks: .* Did you mean "end"'),
        ({"unit": "degC"}, "unit: "),
        ({"decimal": ";"}, "decimal: "),
        ({"path": 3}, "path: expected a path"),
        ({}, "absent.csv"),
    ],
)
def test_a_bad_argument_is_named(tmp_path, arguments, message):
    with pytest.raises(ep.InputError, match=message) as caught:
        ep.read(**{"path": tmp_path / "absent.csv"} | arguments)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(("zone", "warned"), [("Europe/Vienna", True), ("Europe/London", False)])
@pytest.mark.filterwarnings("always::UserWarning")
def test_hours_from_one_to_midnight_warn_where_they_may_be_the_starts_of_utc_days(
    tmp_path, recwarn, zone, warned
):
    times = pd.date_range("2024-01-01 01:00", "2024-01-04 00:00", freq="h", name="time")
    pd.Series(1.5, times, name="kW").to_csv(tmp_path / "meter.csv")
    ep.read(tmp_path / "meter.csv", timezone=zone)
    assert any("start or end" in str(warning.message) for warning in recwarn) == warned
