from dataclasses import replace

import dagster as dg
import pandas as pd
import pytest

from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.ingest.sources.open_meteo.client import Client
from energy_pipeline.ingest.sources.open_meteo.fetching import OpenMeteoSync
from energy_pipeline.ingest.store import ingest
from energy_pipeline.quality.weather import update_weather
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.web.sections import draw

HOUR = pd.Timedelta(hours=1)
NOON = pd.Timestamp("2025-03-04 12:00", tz="Europe/Berlin").tz_convert("UTC")
OUTAGE = [(503, "")] * 8


@pytest.fixture
def open_site(make_project, server):
    def open_site(**keys):
        return make_project(**{"latitude": 52.5, "longitude": 13.4, "open_meteo": {"url": server.url}} | keys)

    return open_site


@pytest.fixture
def update(server):
    """Runs the Open-Meteo sync at `now`: live, or as a backfill of `month`."""

    def update(project, now, month=None):
        site, server.now = project.site, now
        scope = Scope(site, (Month.parse(month),)) if month else Scope(site, at=now, live=True)
        client = Client(site.open_meteo, site.latitude, site.longitude, sleep=lambda _: None)
        return OpenMeteoSync(project.warehouse, replace(scope, now=now), client, lambda: now).update()

    return update


def known(project, moment):
    query = """select * exclude (file_id, version, delivery) from raw_weather
        where known_at is null or known_at <= ? order by all"""
    return project.warehouse.frame(query, [moment])


def predicted_at(project, issue, end):
    """When the weather that an issue uses for each step was predicted, decoded from the fake's pressure."""
    update_weather(project)
    query = """select starts_at, round((arg_max(value, known_at) - 500) * 1000, 3) as hour from core_weather
        where quantity = 'pressure' and known_at <= $1 and starts_at >= $1 and starts_at < $2 group by all"""
    hours = project.warehouse.frame(query, [issue, end]).set_index("starts_at")["hour"]
    return pd.to_datetime(hours * 3600, unit="s", utc=True).sort_index()


def warnings(project):
    return " ".join(project.warehouse.frame("select message from log_warnings")["message"])


@pytest.mark.parametrize("hours", [1, 36, 144])
def test_backfill_covers_each_horizon_with_runs_that_were_out_at_its_issue(open_site, update, hours):
    project = open_site(forecasts={"any": {"issue": "0 * * * *", "horizon": f"{hours}h"}})
    update(project, NOON + 200 * 24 * HOUR, "2025-03")
    for issue in pd.to_datetime(["2025-02-28 23:00Z", "2025-03-10 05:00Z", "2025-03-31 21:00Z"]):
        predicted = predicted_at(project, issue, issue + hours * HOUR)
        assert len(predicted) == hours
        assert predicted.between(issue - 42 * HOUR, issue - 6 * HOUR).all()
    assert not warnings(project)


def test_horizon_beyond_the_earlier_runs_is_warned_of(open_site, update):
    project = open_site(forecasts={"far": {"issue": "0 12 * * *", "horizon": "10d"}})
    update(project, NOON)
    assert "only 7 days" in warnings(project)


def test_first_live_run_has_weather_at_its_issue_and_keeps_its_own_fetch_for_later(open_site, update):
    project, fetched = open_site(), NOON + pd.Timedelta(seconds=20)
    update(project, fetched)
    at_issue = predicted_at(project, NOON, NOON + 36 * HOUR)
    assert len(at_issue) == 36
    assert (at_issue <= NOON - 6 * HOUR).all()
    assert set(predicted_at(project, fetched, NOON + 36 * HOUR)) == {NOON}
    assert known(project, fetched)["issued_at"].max() == fetched


def test_later_backfill_changes_nothing_that_was_known(open_site, update):
    project = open_site()
    update(project, NOON + pd.Timedelta(seconds=20))
    before = known(project, NOON + HOUR)
    assert update(project, NOON + 90 * 24 * HOUR, "2025-03") > 0
    after = known(project, NOON + HOUR).query("issued_at.dt.month == 3")  # it adds February's runs
    pd.testing.assert_frame_equal(after.reset_index(drop=True), before)


def test_live_run_and_backfill_know_the_same_at_an_issue(open_site, update, tmp_path):
    live = open_site()
    replayed = replace(live, home=tmp_path / "other")
    update(live, NOON + pd.Timedelta(seconds=20))
    update(replayed, NOON + 90 * 24 * HOUR, "2025-03")
    pd.testing.assert_series_equal(*(predicted_at(p, NOON, NOON + 36 * HOUR) for p in (live, replayed)))


def test_history_is_fetched_for_the_months_of_the_readings(open_site, update):
    project = open_site()
    with project.warehouse.transaction() as db:
        seconds = int(pd.Timestamp("2024-07-15", tz="UTC").timestamp())
        db.execute("insert into raw_stretches values ('home', $1, $1, $1 + 1, 0, false)", [seconds])
    update(project, NOON)
    assert set(known(project, NOON)["issued_at"].dt.strftime("%Y-%m")) == {"2024-07", "2025-03"}


def test_nothing_is_fetched_twice(open_site, update, server):
    project = open_site()
    update(project, NOON)
    server.requests.clear()
    assert update(project, NOON + HOUR) == 0
    assert not server.requests
    update(project, NOON + 4 * HOUR)
    assert len(server.requests) == 1


def test_radiation_is_of_the_hour_before_its_stamp_and_temperature_of_the_instant(open_site, update):
    project = open_site()
    update(project, NOON)
    update_weather(project)
    query = "select distinct quantity, value from core_weather where starts_at = '2025-03-05 12:00Z'"
    values = project.warehouse.frame(query).set_index("quantity")["value"]
    assert values[["irradiance", "temperature", "wind_speed_100m"]].tolist() == [13, 12.5, 5]


def test_reanalysis_fills_only_the_time_before_the_first_runs_and_is_warned_of(open_site, update, server):
    project, server.runs_from = open_site(), pd.Timestamp("2024-01-19 12:00", tz="UTC")
    update(project, NOON, "2024-01")
    rows = known(project, NOON).query("quantity == 'pressure'")
    always = rows[rows["known_at"].isna()]
    assert always["starts_at"].tolist() == list(
        pd.date_range("2023-12-01", "2024-01-19 11:00", freq="h", tz="UTC")
    )
    assert always["value"].eq(500).all()
    assert rows.drop(always.index)["starts_at"].min() == server.runs_from
    assert "between 2023-12-01 and 2024-01-19, its reanalysis" in warnings(project)


def test_reanalysis_is_never_added_to_a_month_that_was_issued_live(open_site, update, server):
    project, server.runs_from = open_site(), pd.Timestamp("2030-01-01", tz="UTC")
    update(project, NOON)
    assert "no earlier forecasts for the latest days" in warnings(project)
    update(project, NOON + 90 * 24 * HOUR, "2025-03")
    assert known(project, NOON - HOUR).query("ends_at.dt.month == 3").empty


def test_run_goes_on_with_the_last_forecast_while_the_service_is_down(open_site, update, server):
    project, next_noon = open_site(), NOON + 24 * HOUR
    update(project, NOON)
    server.failures = list(OUTAGE)
    assert update(project, next_noon) == 0
    assert "newest forecast could not be fetched" in warnings(project)
    assert predicted_at(project, next_noon, next_noon + 36 * HOUR).tolist() == [NOON] * 36
    assert update(project, next_noon + HOUR) > 0
    assert not warnings(project)


def test_backfill_that_meets_a_limit_keeps_its_months_and_resumes(open_site, update, server):
    project, later = open_site(), NOON + 90 * 24 * HOUR
    answer = server.answer

    def answer_once(*request):
        server.failures = [(429, {"error": True, "reason": "Hourly API request limit exceeded"})]
        return answer(*request)

    server.answer = answer_once
    assert update(project, later, "2025-03") > 0
    assert "Hourly API request limit" in warnings(project)
    server.answer = answer
    update(project, later, "2025-03")
    months = [request["start_date"] for request in server.requests]
    assert months == ["2025-04-01", "2025-03-01", "2025-03-01", "2025-02-01"]


def test_corrected_position_replaces_the_weather_of_the_old_one(open_site, update, server):
    rows = update(open_site(), NOON)
    moved = open_site(latitude=48.1)
    update(moved, NOON)
    assert server.requests[-1]["latitude"] == "48.1"
    assert len(known(moved, NOON)) == rows


def test_schedule_fetches_only_in_the_hour_before_an_issue(open_site):
    project = open_site(start="2025-01")
    defs = build_definitions(project)
    schedule = defs.resolve_schedule_def("weather_before_issues")

    def requests(minutes_before):
        time = (NOON - pd.Timedelta(minutes=minutes_before)).to_pydatetime()
        context = dg.build_schedule_context(
            scheduled_execution_time=time, repository_def=defs.get_repository_def()
        )
        return schedule.evaluate_tick(context).run_requests

    assert not requests(75)
    [request] = requests(15)
    result = defs.resolve_job_def("fetch_weather").execute_in_process(
        partition_key="2025-03", tags=request.tags
    )
    assert result.success
    assert "Open-Meteo forecast" in set(project.warehouse.frame("from raw_files")["path"])


def test_report_credits_the_service(open_site, update):
    project = open_site()
    update(project, NOON)
    with project.warehouse.reading() as db:
        html = draw("weather_credit", db, project.site)
    assert "Weather data by Open-Meteo.com" in html
    assert "12:00" in html


def test_switching_the_service_off_removes_its_weather_and_warnings(open_site, update):
    project = open_site()
    (project.site.folder / "meter.csv").write_text("time,kw\n2023-06-20 10:00,1\n2023-06-20 11:00,2\n")
    left = "select (select count(*) from raw_weather) > 0, (select count(*) from log_warnings) > 0"
    update(project, NOON, "2023-06")
    ingest(project)
    assert project.warehouse.frame(left).iloc[0].tolist() == [True, True]
    ingest(open_site(open_meteo=False))
    assert project.warehouse.frame(left).iloc[0].tolist() == [False, False]
