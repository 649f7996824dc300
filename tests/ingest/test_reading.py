import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.file_summary import inspect_file
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.parsing.formats import read_table
from energy_pipeline.ingest.parsing.steps import row_lengths
from energy_pipeline.ingest.reading.reader import read_file
from energy_pipeline.ingest.reading.selecting import stem
from energy_pipeline.site.sources import Source

ZONE = "Europe/Berlin"


@pytest.fixture
def read(tmp_path):
    """Reads lines under the header time;v. The arguments override the source's default settings."""

    def run(lines, time=None, value=None, header="time;v", **keys):
        (path := tmp_path / "m.csv").write_text("\n".join([header, *lines, ""]), encoding="utf-8")
        source = {
            "files": "m.csv",
            "time": {"column": "time", "marks": "start"} | (time or {}),
            "values": [{"column": "v", "series": "s", "unit": "kW"} | (value or {})],
        }
        return read_file(path, path.name, Source.model_validate(source | keys), ZONE)

    return run


def seconds(times):
    return pd.DatetimeIndex(times).as_unit("s").asi8.tolist()


AUTUMN = pd.date_range("2024-10-26 23:00Z", periods=16, freq="15min")
SPRING = pd.date_range("2024-03-31 00:00Z", periods=8, freq="15min")
QUARTER = pd.Timedelta("15min")


@pytest.mark.parametrize("starts", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("order", ["in sequence", "interleaved", "newest first"])
@pytest.mark.parametrize("marks", ["start", "end"])
@pytest.mark.parametrize("zone", [ZONE, "Europe/Dublin"])
def test_both_hours_of_a_clock_change_are_kept_in_order(read, starts, order, marks, zone):
    stamps = (starts + QUARTER * int(marks == "end")).tz_convert(zone)
    lines = [f"{stamp:%F %R};{i + 10}" for i, stamp in enumerate(stamps)]
    lines = {"interleaved": sorted(lines), "newest first": lines[::-1]}.get(order, lines)
    rows = read(lines, {"marks": marks, "zone": zone}).channels[0].latest()
    assert rows["start"].tolist() == seconds(starts)
    assert rows["value"].tolist() == list(range(10, 10 + len(starts)))


@pytest.mark.parametrize("starts", [AUTUMN, SPRING], ids=["autumn", "spring"])
def test_end_times_may_use_the_offset_that_applied_during_the_interval(read, starts):
    ends = starts.tz_convert(ZONE).tz_localize(None) + QUARTER
    rows = read([f"{end};1" for end in ends], {"marks": "end"}).channels[0].rows
    assert rows["start"].tolist() == seconds(starts)


@pytest.mark.parametrize("starts", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("step", [1, 4], ids=["quarters", "hours"])
def test_written_ends_keep_their_length_across_a_clock_change(read, starts, step):
    local = starts[::step].tz_convert(ZONE)
    lines = [f"{start:%F %R};{start + step * QUARTER:%F %R};1" for start in local]
    rows = read(lines, {"until": "to"}, header="time;to;v").channels[0].rows
    assert rows["start"].tolist() == seconds(local)
    assert rows["end"].tolist() == seconds(local + step * QUARTER)


def test_stamp_in_the_skipped_hour_is_reported_with_its_line(read):
    parsed = read([f"2024-03-31 0{hour}:30;1" for hour in range(5)])
    assert [(cell.line, cell.text) for cell in parsed.bad_cells] == [(4, "2024-03-31 02:30")]
    assert len(parsed.channels[0].rows) == 4


@pytest.mark.parametrize("marks", ["start", "end"])
@pytest.mark.parametrize(
    "minutes",
    [[15] * 6 + [60] * 5, [60] * 6 + [15] * 6, [10] * 6 + [15] * 12 + [5] * 6, [15] * 20],
    ids=str,
)
def test_step_is_inferred_and_gaps_stay_gaps(read, minutes, marks):
    ends = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(np.cumsum(minutes), "min")
    starts = ends - pd.to_timedelta(minutes, "min")
    kept = [i for i in range(len(minutes)) if len(set(minutes)) > 1 or i not in (1, 7, 9, 11, 15, 16)]
    stamps = (ends if marks == "end" else starts)[kept]
    rows = read([f"{stamp};2" for stamp in stamps], {"marks": marks}, {"unit": "kWh"}).channels[0].rows
    assert rows["start"].tolist() == seconds(starts[kept])
    assert rows["end"].tolist() == seconds(ends[kept])
    assert rows["value"].tolist() == [120 / minutes[i] for i in kept]


@given(st.sets(st.integers(4, 200), max_size=40), st.integers(8, 190), st.booleans())
def test_deleting_later_rows_does_not_change_earlier_ones(missing, cut, ends):
    times = 900.0 * np.array([i for i in range(204) if i not in missing])
    assert set(row_lengths(times, ends=ends)) == set(row_lengths(times[:cut], ends=ends)) == {900}


def test_logger_whose_clock_jitters_leaves_no_gaps():
    times = 300.0 * np.arange(50) + np.random.default_rng(0).integers(0, 9, 50)
    assert (times + row_lengths(times, ends=False))[:-1].tolist() == times[1:].tolist()


def test_ambiguous_dates_are_refused_with_the_format_to_add(read):
    lines = ["03/04/2024 10:00;1", "03/04/2024 11:00;1"]
    with pytest.raises(InputError, match=r'(?s)3 April 2024 or 4 March 2024.*format: "%d/%m/%Y"'):
        read(lines)
    assert (
        read(lines, {"format": "%m/%d/%Y"}).channels[0].rows["start"][0] == seconds(["2024-03-04 09:00Z"])[0]
    )


def test_unusual_spelling_is_read_with_its_format(read):
    rows = read(["01052024 10h;1", "01052024 11h;1"], {"format": "%d%m%Y %Hh"}).channels[0].rows
    assert rows["start"].tolist() == seconds(["2024-05-01 08:00Z", "2024-05-01 09:00Z"])


def test_numbers_that_may_be_thousands_are_refused_until_the_decimal_mark_is_given(read):
    lines = ["01.05.2024 10:00;1.950", "01.05.2024 11:00;1.234"]
    with pytest.raises(InputError, match=r'(?s)line 2: "1.950".*decimal: ","'):
        read(lines)
    assert read(lines, decimal=",").channels[0].rows["value"].tolist() == [1950, 1234]


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("9999-12-31 00:00;1", "not a time"),
        ("2024-02-30 00:00;1", "not a time"),
        ("connection lost", "not a time"),
        ("2098-01-01 00:00;1", "years away from the other times"),
        ("2024-05-01 03:00;inf", "not a number"),
        ("2024-05-01 03:00;900 W", "not a number"),
        ("2024-05-01 03:00;1;5", "3 cells under a header of 2"),
        ('2024-05-01 03:00;"oops', "not a number"),
    ],
)
def test_only_the_bad_line_is_dropped(read, line, problem):
    lines = [f"2024-05-01 0{hour}:00;1.5 kW" for hour in range(9)]
    lines[3] = line
    parsed = read(lines)
    assert [(cell.line, cell.problem) for cell in parsed.bad_cells] == [(5, problem)]
    assert parsed.channels[0].rows["line"].tolist() == [2, 3, 4, 6, 7, 8, 9, 10]


def test_templates_make_a_series_for_each_value_and_columns_match_loosely(read):
    lines = [f"2024-05-01 0{hour}:00;{name};{hour}" for hour in (1, 2) for name in ("a", "{b}")]
    parsed = read(lines, value={"series": "{file}_{unit no}"}, header="TIME; Unit No ;V")
    assert [channel.name for channel in parsed.channels] == ["m_a", "m_{b}"]


def test_unquoted_decimal_commas_between_commas_are_refused(read):
    with pytest.raises(InputError, match=r"line 2: .* more cells than the header"):
        read(["2024-05-01 00:00,1,25", "2024-05-01 01:00,0,75"], header="time,v")


def test_numbered_meters_are_not_taken_for_the_hours_of_a_day(read):
    header = ";".join(["time", *(f"home{i + 1}" for i in range(24))])
    parsed = read([f"2024-05-0{day}" + ";7" * 24 for day in (1, 2)], value={"column": "home3"}, header=header)
    assert parsed.channels[0].rows["value"].tolist() == [7, 7]


@pytest.mark.filterwarnings("error")
def test_column_of_digits_that_are_no_times_is_refused(read):
    with pytest.raises(InputError, match=r"line 2: .* is not a time"):
        read(["9" * 30 + ";1"] * 3)


def test_stored_energy_stays_a_level(read):
    value = {"quantity": "stored", "unit": "Wh"}
    parsed = read(["2024-05-01 00:00;1500", "2024-05-01 00:15;2500"], {"marks": "instant"}, value)
    assert parsed.channels[0].rows["value"].tolist() == [1.5, 2.5]


def test_unmistakable_counter_is_read_as_one_with_a_warning(read):
    readings = 8000 + np.cumsum([1, 2, 1, 3, 2, 1, 2, 3, 1, 2])
    lines = [f"2024-05-01 0{hour}:00;{kwh}" for hour, kwh in enumerate(readings)]
    parsed = read(lines, value={"unit": "kWh"})
    assert parsed.channels[0].counter
    assert "cumulative: true" in parsed.warnings[0]
    assert not read(lines, value={"unit": "kWh", "cumulative": False}).channels[0].counter


def test_file_names_lose_their_extensions_only():
    assert [stem(name) for name in ("a/roof1.csv.gz", "pv 2.5.csv", "x.xlsx[May]")] == [
        "roof1",
        "pv 2.5",
        "x",
    ]


def test_small_table_without_stamps_keeps_its_lines(tmp_path):
    (path := tmp_path / "log.csv").write_text('series,from,note\n\nb,2024-05-01,"two\nlines"\nc,soon,\nd,,\n')
    table = read_table(path)
    assert dict(zip(table.lines, table["series"].to_pylist(), strict=True)) == {3: "b", 5: "c", 6: "d"}


def bomb():
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 3000)
    return packed.getvalue()


def workbook_with_a_far_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "time", 1
    book.save(saved := io.BytesIO())
    return saved.getvalue()


YEARS = "time,kW\n" + "".join(f"{year}-01-01 00:00,1\n" for year in range(1980, 2040))


@pytest.mark.parametrize(
    ("limit", "size", "content", "words"),
    [
        ("FILE_BYTES", 2000, b"0" * 3000, "2,000 bytes"),
        ("UNPACKED_BYTES", 2000, gzip.compress(b"0" * 3000, mtime=0), "2,000 bytes when unpacked"),
        ("UNPACKED_BYTES", 2000, bomb(), "2,000 bytes when unpacked"),
        ("SHEET_CELLS", 50_000_000, workbook_with_a_far_cell(), "50,000,000 cells"),
        ("COLUMNS", 5000, b"a," * 6000, "5,000 columns"),
        ("SERIES", 2, b"time,a kW,b kW,c kW\n2024-01-01,1,2,3\n2024-01-02,1,2,3\n", "2 series"),
        ("SPAN_YEARS", 50, YEARS.encode(), "50 years"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, size, content, words):
    monkeypatch.setattr(limits, limit, size)
    (path := tmp_path / "big").write_bytes(content)
    with pytest.raises(InputError, match=f"big: more than {words}"):
        inspect_file(path, path.name, Hints())


@settings(max_examples=80)
@given(
    watts=st.lists(st.integers(0, 2_000_000), min_size=5, max_size=12),
    first=st.sampled_from(["2024-01-15", "2024-03-30", "2024-10-26", "2023-12-31"]),
    minutes=st.sampled_from([15, 30, 60]),
    date=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d", "%d.%m.%y"]),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S%z", "%H:%M:%S.000"]),
    apart=st.booleans(),
    marks=st.sampled_from(["Start", "End"]),
    unit=st.sampled_from(["W", "kW", "MW", "Wh", "kWh"]),
    separator=st.sampled_from([",", ";", "\t", "|"]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "Zählerdaten 2024\n\n"]),
    order=st.sampled_from([1, -1]),
)
def test_series_reads_back_the_same_in_any_spelling(
    tmp_path_factory,
    watts,
    first,
    minutes,
    date,
    clock,
    apart,
    marks,
    unit,
    separator,
    decimal,
    encoding,
    case,
    title,
    order,
):
    step = pd.Timedelta(minutes=minutes)
    starts = pd.date_range(first, periods=48 * 60 // minutes, freq=step, tz=ZONE)
    kw = np.resize([*watts, 700, 1], len(starts)) / 1000
    written = kw * {"W": 1000, "kW": 1, "MW": 0.001, "Wh": 1000 * minutes / 60, "kWh": minutes / 60}[unit]
    between = separator if apart else " "
    quote = '"' * (decimal == separator)
    lines = [
        stamp.strftime(date + between + clock)
        + separator
        + quote
        + f"{value:.7f}".replace(".", decimal)
        + quote
        for stamp, value in zip(starts + step * int(marks == "End"), written, strict=True)
    ]
    header = f"{marks} date{between}{marks} time{separator}Consumption ({unit})"
    path = tmp_path_factory.getbasetemp() / "spelt.csv"
    path.write_text(case(title + "\n".join([header, *lines[::order], ""])), encoding=encoding)

    [summary] = inspect_file(path, path.name, Hints(timezone=ZONE)).summaries
    assert summary.rows["start"].tolist() == seconds(starts)
    assert summary.rows["value"].to_numpy() == pytest.approx(kw, abs=1e-6)
