"""Stray stamps are kept and reported, and count only once they prove true."""

import pytest

from energy_pipeline.ingest.first_month import first_month
from energy_pipeline.site.clock import Month

BODY = ("2024-05-01", [1] * 240)  # until 11 May


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2000-01-01", 24),
        ("2000-01-01", 3000),
        ("2099-01-01", 24),
        ("2023-05-11", 24),
        ("2024-04-02", 1),
        ("2024-06-11", 24),
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "b.csv"])
def test_rows_far_from_their_series_neither_count_nor_move_the_first_month(meter, start, hours, name):
    meter.write("a.csv", BODY).write(name, *[BODY] * (name == "a.csv"), (start, [9] * hours))
    assert first_month(meter.project) == Month(2024, 5)
    assert meter.run().values() == [1] * 240
    assert first_month(meter.project) == Month(2024, 5)
    [finding] = meter.findings()
    assert finding.cause.startswith(f"{name}, line{'s' * (hours > 1)} {242 if name == 'a.csv' else 2}")
    assert meter.sql("select max(last_stamp)::varchar from raw_files") == [("2024-05-11 00:00:00+00",)]


@pytest.mark.parametrize("row", [0, 500, 999])
def test_a_mistyped_month_does_not_replace_the_row_it_lands_on_and_is_gone_once_mended(meter, row):
    lines = meter.lines("2024-06-01", [2] * 1000)
    typed = [
        *lines[:row],
        lines[row].replace("-06-", "-05-").replace("-07-", "-06-")[:-2] + "9\n",
        *lines[row + 1 :],
    ]
    meter.write("may.csv", ("2024-05-01", [1] * 744)).run().write("june.csv", typed).run()
    assert meter.values() == [1] * 744 + [2] * 999
    assert [each.cause.partition(":")[0] for each in meter.findings()] == [f"june.csv, line {row + 2}"]
    assert meter.write("june.csv", lines).run().values() == [1] * 744 + [2] * 1000
    assert meter.findings() == []


def test_a_stray_does_not_order_the_files_of_one_run(meter):
    meter.write("a.csv", BODY, ("2024-09-02", [9])).write("b.csv", ("2024-05-10", [2] * 30)).run()
    assert meter.values() == [1] * 216 + [2] * 30


def test_a_mistyped_file_that_is_mended_leaves_nothing_behind(meter):
    meter.write("a.csv", BODY).write("b.csv", ("2024-06-11", [2] * 24)).run()
    meter.write("b.csv", ("2024-05-11", [2] * 24)).run().write("c.csv", ("2024-06-01", [3] * 200)).run()
    assert (meter.values(), meter.findings()) == ([1] * 240 + [2] * 24 + [3] * 200, [])


def test_a_meter_that_resumes_counts_from_its_second_day_though_its_file_is_overwritten(meter):
    meter.write("a.csv", BODY).run().write("a.csv", ("2024-08-01", [2] * 24)).run()
    assert len(meter.values()) == 240
    assert meter.write("a.csv", ("2024-08-02", [2] * 24)).run().values() == [1] * 240 + [2] * 48
    assert meter.findings() == []


def test_a_meter_that_resumes_counts_at_once_if_the_clock_agrees(meter):
    meter.write("a.csv", BODY, ("2024-08-01", [2, 2])).run("2024-08-01 02:10")
    assert (meter.values(), meter.findings()) == ([1] * 240 + [2, 2], [])


def test_old_history_that_is_added_later_counts(meter):
    meter.write("a.csv", BODY).run().write("old.csv", ("2021-01-01", [2] * 744)).run()
    assert (len(meter.values()), first_month(meter.project)) == (984, Month(2021, 1))


def test_monthly_counter_readings_count_but_not_one_with_a_mistyped_year(meter):
    meter.set(meter.source(value={"unit": "kWh", "cumulative": True}))
    meter.write("a.csv", ("2024-01-01", [0, 744, 1440, 2184], "MS")).write(
        "b.csv", ["2014-05-01 00:00,2904\n"]
    )
    assert meter.run().values() == [1, 1, 1]
    assert [each.subject for each in meter.findings("stray_stamps")] == ["b.csv"]


def test_trust_stamps_lets_a_lone_reading_count(meter):
    meter.write("a.csv", BODY, ("2024-08-02", [2])).run()
    assert meter.set(meter.source(trust_stamps=True)).run().values() == [1] * 240 + [2]
    assert meter.findings() == []


def test_a_series_with_only_reset_stamps_does_not_begin(meter):
    meter.set(meter.source(value={"series": "{file}"})).write("a.csv", BODY)
    assert meter.write("b.csv", ("2000-01-01", [9] * 72)).run().values("b") == []


def test_a_future_row_stays_out_when_its_time_comes_whatever_else_happens(meter):
    early = ("2024-05-12", [9])
    meter.write("a.csv", BODY, early).run("2024-05-11 01:00")
    assert len(meter.run("2024-05-13").values()) == 240
    meter.write("a.csv", BODY, early, ("2024-05-11", [2])).run("2024-05-13 01:00")
    assert meter.set(meter.source(value={"scale": 2})).run("2024-05-14").values() == [2] * 240 + [4]
    assert "line 242" in meter.findings("stray_stamps")[0].cause


def test_zeros_that_fill_the_rest_of_a_download_count_once_it_is_fetched_again(meter):
    meter.write("a.csv", ("2024-05-01", [1, 1, 0, 0, 0])).run("2024-05-01 01:30")
    assert (meter.values(), meter.findings()[0].severity) == ([1, 1], "notice")
    meter.write("a.csv", ("2024-05-01", [1, 1, 2, 0, 0])).run("2024-05-02")
    assert (meter.values(), meter.findings()) == ([1, 1, 2, 0, 0], [])
