import csv
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from urllib.parse import urlsplit

import jinja2
import pytest
import yaml

from benchmarks.filled_warehouse import VERSIONS
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.project import Project
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.web.publish import publish

MARCH_HOURS = 29 * 24 + 13


def test_every_page_says_when_its_forecast_was_issued_and_warns_once_it_is_overdue(portal):
    ada, operator = portal.logged_in("Ada"), portal.logged_in("operator")
    pages = [(ada, path) for path in ("/", "/months", "/statements", "/statements/2024-03", "/account")]
    pages += [(operator, f"/operator/{name}") for name in ("overview", "forecast", "data", "members")]
    # The next issue is due 22 hours from now, for the clocks go forward. It has an hour's grace.
    for later, stale in [(timedelta(hours=23), False), (timedelta(seconds=1), True)]:
        portal.now += later
        for browser, path in pages:
            text = browser.get(path).text
            assert "issued on Sat 30 Mar 2024, 12:00" in text
            assert ("out of date" in text) == stale
        assert ada.get("/api/v1/forecasts").json()[0]["stale"] == stale
        assert ada.get("/api/v1/plans").json()["stale"] == stale


def test_a_members_month_agrees_with_a_sum_by_hand(portal):
    ada = portal.logged_in("Ada")
    sunny = 29 * 4 + 3  # hours in which the roof covers everyone
    march = ada.get("/api/v1/me/months").json()[-1]
    assert march["demand_kwh"] == pytest.approx(2 * MARCH_HOURS)
    assert march["self_sufficiency"] == pytest.approx(sunny / MARCH_HOURS)
    assert march["community_self_consumption"] == pytest.approx(13.919 / 40)
    due = f"{2 * (sunny * 0.20 + (MARCH_HOURS - sunny) * 0.30):.2f}"
    summary, settled = ada.get("/api/v1/me/statements").json()[0], f"{2 * sunny * 0.20:.2f}"
    assert (summary["amount_due"], summary["settled"]) == (due, settled)
    assert f"You pay the community: <strong>{settled}" in ada.get("/statements/2024-03").text
    assert f"{sunny / MARCH_HOURS:.0%}" in ada.get("/").text


def test_the_download_has_each_of_the_members_readings_in_local_time(portal):
    ada = portal.logged_in("Ada")
    whole, march = (
        list(csv.DictReader(ada.get(path).content.decode("utf-8-sig").splitlines()))
        for path in ("/readings.csv", "/readings.csv?month=2024-03")
    )
    assert (len(whole), len(march)) == (40 * 24, MARCH_HOURS)
    assert [row["starts_at"] for row in whole] == sorted(row["starts_at"] for row in whole)
    assert march[0]["starts_at"] == "2024-03-01T00:00:00+01:00"
    assert {(row["meter"], float(row["measured_kwh"])) for row in whole} == {("ada_meter", 2)}


def test_the_api_gives_the_latest_issue_and_both_current_plans(portal, markup):
    operator = portal.logged_in("operator")
    forecast = operator.get("/api/v1/forecasts/day_ahead/total_generation").json()
    assert len(forecast["intervals"]) == 12 + 23
    assert forecast["intervals"][0] == {
        "starts_at": "2024-03-30T11:00:00Z",
        "mean": 40,
        "quantiles": {"0.025": 24, "0.1": 32, "0.5": 40, "0.9": 48, "0.975": 56},
    }
    assert operator.get(f"/api/v1/forecasts/day_ahead/={markup}").json()["series"] == f"={markup}"
    assert [len(plan["intervals"]) for plan in operator.get("/api/v1/plans").json()["plans"]] == [24, 23]


def test_old_plans_are_not_served_once_the_site_has_no_plan(portal):
    project = portal.project
    publish(replace(project, site=project.site.model_copy(update={"plan": None})))
    assert portal.logged_in("operator").get("/api/v1/plans").json() == {"stale": True, "plans": []}


def test_members_pages_credit_open_meteo_only_where_it_is_used(portal, make_portal):
    assert "Open-Meteo" not in portal.logged_in("Ada").get("/").text
    credited = make_portal(open_meteo=True, latitude=52.5, longitude=13.4)
    assert "Open-Meteo.com" in credited.logged_in("Ada").get("/").text


def test_a_site_with_no_community_has_the_operators_pages_alone(make_portal):
    operator = make_portal(members=None).logged_in("operator")
    page = operator.get("/", follow_redirects=True)
    assert "At a glance" in page.text and "/operator/members" not in page.text
    assert operator.get("/operator/members").status_code == 404
    assert operator.get("/api/v1/forecasts/day_ahead/roof").status_code == 200


@pytest.mark.parametrize("snapshot", ["missing", "damaged", "of another format"])
def test_pages_answer_503_until_an_unreadable_snapshot_is_replaced(portal, snapshot):
    file = portal.project.home / "snapshot" / "documents.sqlite"
    if snapshot == "missing":
        file.unlink()
    elif snapshot == "damaged":
        file.write_bytes(b"rubbish" * 999)
    else:
        with closing(sqlite3.connect(file)) as db:
            db.execute("pragma user_version = 99")
    ada = portal.logged_in("Ada")
    assert (ada.get("/").status_code, ada.get("/api/v1/forecasts").status_code) == (503, 503)
    publish(portal.project)
    assert ada.get("/").status_code == 200


def test_logins_and_pages_outlast_the_warehouse(portal):
    ada = portal.logged_in("Ada")
    portal.project.warehouse.path.unlink()
    assert [ada.get(path).status_code for path in ("/", "/statements/2024-03", "/readings.csv")] == [200] * 3
    assert not portal.project.warehouse.path.exists()
    publish(portal.project)
    assert "once there is a forecast" in ada.get("/").text


def test_the_portal_answers_while_a_run_holds_the_warehouse_and_swaps_the_snapshot(portal):
    ada, warehouse = portal.logged_in("Ada"), portal.project.warehouse

    def readings():
        return {row["measured_kwh"] for row in ada.get("/api/v1/me/readings/2024-03").json()}

    with warehouse.transaction() as db:
        db.execute("update core_readings set value = 5 where series = 'ada_meter'")
        db.execute(VERSIONS)
        assert ada.get("/").status_code == 200
        assert readings() == {2}
    with ThreadPoolExecutor(1) as pool:
        publishing = pool.submit(publish, portal.project)
        while not publishing.done():
            assert readings() in ({2}, {5})
        publishing.result()
    assert readings() == {5}


def test_only_a_changed_months_readings_are_written_again_and_old_files_go(project):
    def files():
        return {path.name: path.stat().st_mtime_ns for path in project.home.glob("snapshot/readings/*")}

    february = min(files().items())
    for value in (5, 6):
        with project.warehouse.transaction() as db:
            db.execute("update core_readings set value = ? where starts_at = '2024-03-05 00:00Z'", [value])
            db.execute(VERSIONS)
        publish(project)
    assert min(files().items()) == february
    assert sorted(name[:7] for name in files()) == ["2024-02", "2024-03", "2024-03"]


def test_the_home_assistant_sensors_in_the_docs_read_the_api(portal):
    page = (Path(__file__).parents[2] / "docs" / "portal.md").read_text(encoding="utf-8")
    [rest] = yaml.safe_load(re.search(r"```yaml\n(.+?)```", page, re.DOTALL)[1].replace("!secret", ""))[
        "rest"
    ]
    answer = portal.logged_in("Ada").get(urlsplit(rest["resource"]).path).json()
    good_time, advice = (
        jinja2.Template(sensor["value_template"], undefined=jinja2.StrictUndefined).render(value_json=answer)
        for sensor in (*rest["binary_sensor"], *rest["sensor"])
    )
    assert good_time == "True"
    assert advice.startswith("Now is a good time")
    refused = portal.browser().get(urlsplit(rest["resource"]).path).json()
    for sensor in (*rest["binary_sensor"], *rest["sensor"]):
        available = jinja2.Template(sensor["availability"])
        assert [available.render(value_json=each) for each in (answer, refused)] == ["True", "False"]


def test_the_operators_page_is_not_green_after_a_failed_run_and_members_see_no_finding(project, portal):
    operator, member = portal.logged_in("operator"), portal.logged_in("ada")
    assert "Nothing needs attention" in operator.get("/operator/overview").text
    RunLog(project.home).record_failure("barn.csv is gone.", None, live=True)
    page = operator.get("/operator/overview").text
    assert "barn.csv is gone." in page and "Nothing needs attention" not in page
    with project.warehouse.transaction() as db:
        replace_findings(db, "review", [Finding("suspect_zero", "mill", "The mill reads nothing.")])
    publish(project)
    assert "The mill reads nothing." in operator.get("/operator/overview").text
    for path in ("/", "/months", "/statements", "/operator/overview"):
        assert "The mill" not in member.get(path).text and "barn.csv" not in member.get(path).text


def test_a_site_that_only_bills_promises_no_forecast(portal):
    file = portal.project.site.file
    settings = yaml.safe_load(file.read_text("utf-8"))
    file.write_text(
        yaml.safe_dump({k: v for k, v in settings.items() if k not in ("forecasts", "plan")}), "utf-8"
    )
    publish(Project.open(file))
    page = portal.logged_in("Ada").get("/").text
    assert "Your month" in page
    assert "forecast" not in page.lower()
