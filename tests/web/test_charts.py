import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from energy_pipeline.web import charts, formats
from energy_pipeline.web.charts import axes


def path(figure, classes):
    return re.search(f'<path class="{classes}" d="([^"]*)"', figure)[1]


def time_ticks(start, end, zone="Europe/Berlin"):
    low, high = (pd.Timestamp(time, tz=zone).timestamp() for time in (start, end))
    return {(tick.value - low) / 3600: tick.label for tick in axes.time_axis(low, high, zone).ticks}


def test_a_line_is_drawn_to_scale_and_breaks_at_a_gap():
    figure = charts.lines("", [charts.Line("a", [0, 1, 2, 4], [0, 5, None, 10])], x_label="", unit="kW")
    assert path(figure, "line blue") == "M0,1000 250,500h0M1000,0h0"
    assert "a: from 0 to 10\N{NO-BREAK SPACE}kW." in figure


def test_a_long_line_is_thinned_but_keeps_its_peak_and_its_trough():
    y = np.full(100_000, 5.0)
    y[31_234], y[77_777] = 10, 0
    drawn = path(charts.lines("", [charts.Line("", np.arange(len(y)), y)], x_label="", unit=""), "line blue")
    assert {"312,0", "778,1000"} <= set(drawn.split())
    assert len(drawn.split()) <= 2002


def test_stacked_columns_grow_away_from_zero_on_each_side():
    groups = [charts.Bars("", [2], "blue"), charts.Bars("", [-2], "red"), charts.Bars("", [6], "green")]
    figure = charts.columns("", ["May"], groups, unit="", stacked=True)
    spans = [re.match(r"M\S+ (\d+)V(\d+)", path(figure, f"bar {g.colour}")).groups() for g in groups]
    assert spans == [("800", "600"), ("800", "1000"), ("600", "0")]


def test_ticks_keep_to_the_local_clock_when_it_changes():
    spring, autumn = (
        time_ticks("2024-03-31", "2024-03-31 12:00"),
        time_ticks("2024-10-27", "2024-10-27 12:00"),
    )
    assert spring == {0: "Sun 31", 3: "04:00", 5: "06:00", 7: "08:00", 9: "10:00", 11: "12:00"}
    assert (autumn[2], autumn[5], autumn[13]) == ("02:00", "04:00", "12:00")
    assert time_ticks("2024-01-01", "2024-01-02", "Asia/Kolkata")[3] == "03:00"
    assert list(time_ticks("2023-10-15", "2024-03-15").values()) == ["Nov", "Dec", "2024", "Feb", "Mar"]


@given(st.floats(-1e9, 1e9), st.floats(0, 1e9))
def test_a_value_axis_holds_its_values_with_few_ticks_that_differ(low, span):
    axis = axes.value_axis(low, low + span)
    assert axis.share(low) >= -1e-6 and axis.share(low + span) <= 1 + 1e-6
    assert 2 <= len({tick.label for tick in axis.ticks}) == len(axis.ticks) <= 8


@pytest.mark.parametrize("values", [[], [None], [np.inf], [0], [3, 3], [np.nan, -1]])
def test_few_odd_or_no_values_give_a_figure_with_no_broken_number(values):
    x, names = range(len(values)), [str(i) for i in range(len(values))]
    times = pd.date_range("2024-01-01", periods=len(values), freq="h", tz="UTC")
    for figure in (
        charts.time_series("T", [charts.Band("b", times, values, values)], zone="UTC", unit=""),
        charts.lines("T", [charts.Line("l", x, values, steps=True, filled=True)], x_label="", unit=""),
        charts.lines("T", [charts.Points("p", x, values)], x_label="", unit="", from_zero=False),
        charts.columns("T", names, [charts.Bars("c", values)], unit=""),
        charts.bars("T", names, values),
        charts.heat_grid("T", pd.DataFrame({"a": values})),
    ):
        assert "<figcaption>T" in figure
        assert not re.search("nan|inf", figure)


def test_every_text_in_a_chart_stays_text(markup):
    layers = [charts.Line(markup, [0, 1], [0, 1]), charts.Span(markup, 0, 1), charts.Marker(markup, 1)]
    for figure in (
        charts.lines(markup, layers, x_label=markup, unit=markup),
        charts.columns(markup, [markup], [charts.Bars(markup, [1])], unit=markup),
        charts.bars(markup, [markup], [1], text=lambda value: markup),
        charts.class_grid(markup, pd.DataFrame({markup: {markup: markup}})),
    ):
        assert "&lt;img" in figure and "<img" not in figure


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234.5678, "1,235"),
        (12.34, "12.3"),
        (1.234, "1.23"),
        (7.0, "7"),
        (-0.0001, "0.000"),
        (None, "\N{EN DASH}"),
    ],
)
def test_numbers_have_about_three_digits_and_no_negative_zero(value, text):
    assert formats.number(value) == text
