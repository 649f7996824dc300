"""Findings from their cause to their end, with the steps but without Dagster."""

import re

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.findings.updating import review_site
from energy_pipeline.steps import update_data
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.warehouse.marts import refresh
from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.warehouse.sql_models import with_ancestors
from energy_pipeline.web.sections import draw
from tests.made_up import demand, hours, replay, sunshine, utc, write_site

TIMES = hours("2024-01-01", "2024-03-01")
HOME = pd.Series(np.random.default_rng(0).uniform(1.9, 2.1, len(TIMES)), TIMES)
BILLED = {
    "timezone": "UTC",
    "tariff": {"import": 0.30, "export": 0.10, "community": 0.20},
    "community": {"sharing": "pro_rata", "members": {"ash": {"series": ["home"]}}},
}


def reviewed(project):
    update_data(project)
    with project.warehouse.transaction() as db:
        store_settings(db, project.site, has_sensors=False)
    for model in with_ancestors("core_reading_months"):
        refresh(project.warehouse, model)
    review_site(project)
    with project.warehouse.reading() as db:
        return {
            (finding.kind, finding.subject): finding
            for finding in open_findings(db)
            if "*" not in finding.subject
        }


def during(first, count):
    return TIMES.isin(pd.date_range(first, periods=count, freq="h", tz="UTC"))


def close(project, month):
    """Only what the findings look at."""
    with project.warehouse.transaction() as db:
        numbers = [
            name
            for name, kind, *_ in db.execute("describe closed_statements").fetchall()
            if kind.startswith(("DECIMAL", "BIGINT"))
        ]
        zeros = ", ".join(f"0 as {name}" for name in numbers)
        db.execute(
            f"insert into closed_statements by name select 'ash' as member, $month::date as month, "
            f"$month::date as billed_in, now() as closed_at, {zeros}",
            {"month": month},
        )


def test_a_members_zero_names_the_money_and_needs_nobody_once_its_month_is_closed(tmp_path):
    readings = pd.DataFrame({"home": HOME.mask(during("2024-02-10 07:00", 77), 0)})
    ongoing = reviewed(write_site(tmp_path, readings[:"2024-02-11"], **BILLED))["suspect_zero", "home"]
    assert (ongoing.severity, ongoing.since) == ("error", utc("2024-02-10 07:00"))

    over = reviewed(project := write_site(tmp_path, readings, **BILLED))["suspect_zero", "home"]
    assert (over.key, over.severity) == (ongoing.key, "warning")
    assert "77 hours, from 2024-02-10 07:00 to 2024-02-13 12:00" in over.cause
    kwh, money = map(float, re.search(r"(\d+) kWh, worth ([\d.]+) EUR", over.effect).groups())
    assert (kwh, money) == pytest.approx((77 * 2, 77 * 2 * 0.30), rel=0.01)
    close(project, "2024-02-01")
    assert reviewed(project)["suspect_zero", "home"].severity == "notice"


def test_a_plant_that_stands_still_is_found_until_the_log_explains_it(tmp_path):
    readings = pd.DataFrame({"roof": sunshine(TIMES) * ~during("2024-02-26", 96)}, TIMES)
    [(key, finding)] = reviewed(write_site(tmp_path, readings)).items()
    assert (key, finding.severity) == (("standstill", "roof"), "warning")
    (tmp_path / "log.csv").write_text("series,from,to\nroof,2024-02-26,2024-03-05\n")
    assert reviewed(write_site(tmp_path, readings, maintenance="log.csv")) == {}


def test_faults_give_file_and_line_and_become_notices_when_closed_or_long_ago(tmp_path):
    faulty = HOME.mask(during("2024-01-10", 1), -5).mask(during("2024-01-12", 96))
    found = reviewed(
        project := write_site(tmp_path, pd.DataFrame({"home": faulty, "shed": faulty}), **BILLED)
    )
    assert {key: finding.severity for key, finding in found.items()} == {
        ("range", "home"): "warning",
        ("completeness", "home"): "warning",
        ("range", "shed"): "notice",
        ("completeness", "shed"): "notice",
    }
    assert f"-5 at 2024-01-10 00:00 (meters.csv, line {9 * 24 + 2})" in found["range", "home"].cause
    assert "2024-01-12 00:00 to 2024-01-16 00:00" in found["completeness", "home"].cause
    close(project, "2024-01-01")
    assert {finding.severity for finding in reviewed(project).values()} == {"notice"}


def test_a_recent_gap_is_found_though_it_is_a_small_share(tmp_path):
    readings = pd.DataFrame({"home": HOME.mask(during("2024-02-20", 30))})
    assert reviewed(write_site(tmp_path, readings))["completeness", "home"].since == utc("2024-02-20")
    assert reviewed(write_site(tmp_path, pd.DataFrame({"home": HOME}))) == {}


def test_a_meter_that_appears_under_a_pattern_is_a_notice(tmp_path):
    assert reviewed(write_site(tmp_path, pd.DataFrame({"home": HOME}))) == {}
    found = reviewed(write_site(tmp_path, pd.DataFrame({"home": HOME, "home2": HOME})))
    assert found["new_meter", "home2"].severity == "notice" and ("new_meter", "home") not in found


def test_the_report_counts_a_stopped_meters_hours_and_says_how_far_it_is_read(tmp_path):
    readings = pd.DataFrame({"home": HOME, "barn": HOME[:"2024-02-24 23:00"]})
    reviewed(project := write_site(tmp_path, readings, timezone="UTC"))
    with project.warehouse.reading() as db:
        assert f"<td>barn</td><td>0</td><td>{5 * 24}</td>" in draw("masks", db, project.site)
        assert "barn, read up to Sat 24 Feb 2024, 23:00" in draw("summary", db, project.site)


def test_a_fallback_stands_until_a_newer_issue_has_none(tmp_path):
    readings = pd.DataFrame({"home": demand(TIMES)}, TIMES)[:"2024-02-10"]
    project = write_site(tmp_path, readings, models=["naive"])
    for day in ("2024-02-12", "2024-02-13", "2024-02-09"):
        replay(project, "2024-02", at=utc(f"{day} 11:00"))
    finding = reviewed(project)["fallback", "day_ahead"]
    assert "home: late readings" in finding.cause and finding.since == utc("2024-02-12 11:00")
    project = write_site(tmp_path, pd.DataFrame({"home": demand(TIMES)}, TIMES), models=["naive"])
    replay(project, "2024-02", at=utc("2024-02-14 11:00"))
    assert reviewed(project) == {}
