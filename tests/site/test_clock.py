from datetime import date, timedelta

import pandas as pd
import pytest

from energy_pipeline.site.clock import Grid, Month, cron_times, latest_cron_time, midnight

BERLIN = "Europe/Berlin"


def utc(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.mark.parametrize(
    ("day", "quarters"), [(date(2024, 3, 31), 92), (date(2024, 6, 1), 96), (date(2024, 10, 27), 100)]
)
def test_a_local_day_has_as_many_intervals_as_its_clock_shows(day, quarters):
    span = midnight(day, BERLIN), midnight(day + timedelta(days=1), BERLIN)
    assert len(Grid(BERLIN, timedelta(minutes=15)).starts(*span)) == quarters
    assert len(cron_times("*/15 * * * *", BERLIN, *span)) == quarters


def test_a_day_whose_midnight_is_skipped_starts_at_one():
    assert midnight(date(2024, 9, 8), "America/Santiago") == utc("2024-09-08 04:00")


def test_hours_follow_the_local_clock_in_a_half_hour_zone():
    assert Grid("Asia/Kolkata", timedelta(hours=1)).floor(utc("2024-01-01 10:10")) == utc("2024-01-01 09:30")


def test_the_latest_tick_includes_the_moment_itself():
    assert latest_cron_time("0 12 * * *", BERLIN, utc("2024-07-01 10:00")) == utc("2024-07-01 10:00")
    assert latest_cron_time("0 12 * * *", BERLIN, utc("2024-07-01 09:59:59")) == utc("2024-06-30 10:00")


def test_months_are_local_and_run_over_a_new_year():
    assert Month.of(utc("2023-12-31 23:30"), BERLIN) == Month(2024, 1)
    assert [str(month) for month in Month(2023, 11).through(Month(2024, 1))] == [
        "2023-11",
        "2023-12",
        "2024-01",
    ]
