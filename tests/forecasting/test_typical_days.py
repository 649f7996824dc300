import math
from datetime import date, timedelta

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from energy_pipeline.forecasting.data.examples import Examples, ForecastContext
from energy_pipeline.forecasting.data.timeline import Timeline
from energy_pipeline.forecasting.models.typical_day import TypicalDay
from energy_pipeline.forecasting.typical_days import (
    TypicalDays,
    complete_days,
    medoid,
    set_names,
    sets_of,
    warping_distances,
)
from energy_pipeline.site.clock import Grid

GRID = Grid("Europe/Berlin", timedelta(hours=1))


def plain_dtw(a, b):
    cost = {(-1, -1): 0.0}
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            before = ((i - 1, j), (i, j - 1), (i - 1, j - 1))
            cost[i, j] = (x - y) ** 2 + min(cost.get(cell, math.inf) for cell in before)
    return math.sqrt(cost[len(a) - 1, len(b) - 1])


def hours(first, last):
    return pd.date_range(first, f"{last} 23:00", freq="h", tz=GRID.zone)


def typical(first, last, country="DE"):
    """Each value is its local hour, so that a profile shows where on the clock it was taken."""
    starts = hours(first, last)
    return TypicalDays.of(complete_days(pd.Series(starts.hour, starts, dtype=float), GRID), country)


@given(st.integers(0, 1000), st.integers(1, 7))
def test_medoid_matches_a_plain_dynamic_time_warping(seed, size):
    days = np.random.default_rng(seed).exponential(size=(size, 12))
    sums = [sum(plain_dtw(day, other) for other in days) for day in days]
    assert sums[medoid(days)] == approx(min(sums))
    assert warping_distances(days.T, days[::-1].T) == approx(list(map(plain_dtw, days, days[::-1])))


def test_medoid_keeps_a_peak_that_moves_where_the_nearest_by_straight_distance_is_flat():
    days = np.vstack([5 * np.eye(8)[[2, 3, 4]], np.zeros(8)])
    assert days[medoid(days)].max() == 5


def test_year_fills_29_sets_each_with_one_of_its_own_days():
    year = typical("2023-01-01", "2023-12-31")
    assert sum(year.sizes) == 365 - 2  # the clocks change on two days
    assert year.sizes[-1] == 9  # Germany's national holidays
    assert sets_of(year.medoid_days, "DE").tolist() == list(range(29))


def test_day_with_a_gap_or_a_change_of_clocks_is_not_complete():
    power = pd.Series(1.0, hours("2023-10-27", "2023-10-30"))
    power.iloc[30] = np.nan
    power.iloc[50] = np.nan  # one of the two autumn hours, which leaves that day 24 values
    assert complete_days(power, GRID).index.tolist() == [date(2023, 10, 27), date(2023, 10, 30)]


def test_seasons_follow_the_hemisphere():
    [july_monday] = sets_of([date(2023, 7, 3)], None)
    assert set_names(48.1)[july_monday] == ("summer", "Monday")
    assert set_names(-33.9)[july_monday] == ("winter", "Monday")


def test_empty_set_borrows_from_the_nearest_of_its_kind():
    days = typical("2023-08-21", "2023-09-01").medoid_days  # two summer weeks, and one Friday of autumn

    def lender(day):
        return days[sets_of([day], "DE")[0]]

    assert lender(date(2023, 9, 4)) == date(2023, 9, 1)  # a Monday takes the Friday of its season
    assert lender(date(2023, 9, 2)) == date(2023, 8, 26)  # a Saturday takes summer's Saturday
    assert lender(date(2023, 10, 3)) == date(2023, 8, 27)  # a holiday takes a Sunday
    assert lender(date(2024, 4, 9)) == date(2023, 8, 29)  # a spring Tuesday takes summer's


def test_profile_between_dates_follows_the_local_clock_through_its_changes():
    week = typical("2023-03-06", "2023-03-12")
    assert week.between(date(2023, 3, 26), date(2023, 3, 26), GRID, "DE").tolist() == [0, 1, *range(3, 24)]
    autumn = week.between(date(2023, 10, 28), date(2023, 10, 29), GRID, "DE")
    assert autumn.tolist() == [*range(24), 0, 1, 2, *range(2, 24)]


def test_model_forecasts_the_typical_day_of_the_days_that_it_may_learn_from(make_project):
    starts = hours("2023-09-04", "2023-10-08")
    timeline = Timeline.of(make_project(country="DE").site, starts[0], starts[-1] + GRID.step)
    values = np.random.default_rng(0).exponential(size=len(starts))
    target, ones = np.arange(len(starts)), np.ones(len(starts))
    learnt = starts < "2023-09-25"
    examples = Examples(
        **dict.fromkeys(("issued", "last", "hours_ahead", "hour", "cluster", "series"), target),
        names=(),
        x=np.empty((len(starts), 0)),
        y=(values - 1) / 2,
        anchor=ones,
        scale=2 * ones,
        weight=1.0 * learnt,
        target=target,
        context=ForecastContext(timeline, history=None, values=values, weather_forecasts=None, cutoff=0),
    )
    forecast = 1 + 2 * TypicalDay.fit(examples[::5]).predict(examples)
    known = TypicalDays.of(complete_days(pd.Series(values, starts)[learnt], GRID), "DE")
    assert forecast == approx(known.at(starts, GRID, "DE"))
