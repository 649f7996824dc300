"""Which meters and sources are overdue, from real files."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.findings.updating import update_findings
from energy_pipeline.ingest.store import ingest
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.warehouse.findings import open_findings
from tests.made_up import hours, utc


@pytest.fixture
def site(make_project, tmp_path):
    def make(delay="0h", **keys):
        values = [{"column": "kw", "series": "{meter}", "unit": "kW"}]
        source = {"files": "m/*.csv", "time": {"column": "time", "marks": "start"}, "values": values}
        readings = [source | {"delay": delay}]
        return make_project(timezone="UTC", readings=readings, series={"*": {"kind": "demand"}}, **keys)

    (tmp_path / "m").mkdir()
    return make


def deliver(project, name, first, end, meters="abc", **ends):
    frames = []
    for meter in meters:
        times = hours(first, ends.get(meter, end))
        frames.append(pd.DataFrame({"meter": meter, "kw": 2 + np.sin(times.asi8 // 1000 % 997)}, times))
    pd.concat(frames).to_csv(project.site.folder / "m" / f"{name}.csv")
    ingest(project)


def stale(project, at=None, **options):
    run_checks(project, at and utc(at), **options)
    with project.warehouse.reading() as db:
        return [finding for finding in open_findings(db) if finding.kind == "freshness"]


def deliver_months(project, **ends):
    months = pd.date_range("2024-01-01", "2024-05-01", freq="MS")
    for first, end in pairwise(months[:-1]):
        deliver(project, f"{first:%Y-%m}", first, end)
    deliver(project, "2024-04", "2024-04-01", "2024-05-01", **ends)


def test_monthly_files_are_late_only_when_the_next_is_a_week_overdue_and_then_as_one_finding(site):
    deliver_months(project := site())
    assert stale(project, "2024-05-16") == stale(project, "2024-06-05") == []
    [late] = stale(project, "2024-06-10")
    assert (late.subject, late.since) == ("m/*.csv", utc("2024-05-01"))
    assert "each month" in late.cause and "a, b and c" in late.effect
    rows = project.warehouse.frame("select subject from core_check_failures where name = 'freshness'")
    assert sorted(rows.subject) == ["a", "b", "c"]
    deliver(project, "2024-05", "2024-05-01", "2024-06-01")
    assert stale(project) == []


def test_a_meter_behind_its_source_has_stopped_unless_its_member_left_or_the_log_explains_it(site, tmp_path):
    members = {"ash": {"series": ["a", "c"]}, "birch": {"series": ["b"], "to": "2024-04-09"}}
    keys = {"community": {"sharing": "pro_rata", "members": members}}
    deliver_months(project := site(**keys), b="2024-04-10", c="2024-04-20")
    [stopped] = stale(project, "2024-05-16")
    assert (stopped.subject, stopped.since) == ("c", utc("2024-04-20"))
    assert "billed by estimate" in stopped.effect
    (tmp_path / "log.csv").write_text("series,from,to\nc,2024-04-20,2030-01-01\n")
    assert stale(site(maintenance="log.csv", **keys)) == []


@pytest.mark.parametrize("at_once", [True, False])
def test_neither_counters_nor_a_corrected_day_hide_that_files_come_monthly(make_project, tmp_path, at_once):
    value = {"column": "kwh", "series": "home", "unit": "kWh", "cumulative": True}
    source = {"files": "*.csv", "time": {"column": "time", "marks": "instant"}, "values": [value]}
    project, times = make_project(timezone="UTC", readings=[source]), hours("2024-01-01", "2024-04-01")
    counter = pd.Series(np.arange(len(times)) * 2 + np.arange(len(times)) % 2 * 0.5, times, name="kwh")
    files = {month: counter[month] for month in ("2024-01", "2024-02", "2024-03")}
    for name, rows in (files | {"corrected": counter["2024-03-20"] + 0.25}).items():
        rows.to_csv(tmp_path / f"{name}.csv")
        if not at_once or name == "corrected":
            ingest(project)
    assert stale(project, "2024-04-28") == []
    assert len(stale(project, "2024-05-10")) == 1


def test_a_sources_delay_is_not_lateness(site):
    deliver(project := site(delay="3d"), "all", "2024-01-01", "2024-01-20")
    assert stale(project, "2024-01-23 20:00") == []
    assert [finding.since for finding in stale(project, "2024-01-24 02:00")] == [utc("2024-01-20")]


def test_a_source_that_delivers_on_workdays_is_not_late_on_a_sunday(site):
    project, days = site(), pd.bdate_range("2024-01-01", "2024-01-19")
    for first, end in pairwise(days):
        deliver(project, f"{end:%F}", first, end, "a")
    assert stale(project, "2024-01-22 06:00") == []
    assert len(stale(project, "2024-01-24")) == 1


def test_no_replay_erases_what_a_later_or_a_live_run_found(site):
    deliver(project := site(), "all", "2024-01-01", "2024-01-20")
    assert stale(project) == []  # a backfill, judged at the newest reading
    assert not update_findings(project, utc("2024-01-20 12:00"))
    assert update_findings(project, utc("2024-01-25"))
    assert not update_findings(project, utc("2024-01-26"))
    assert stale(project, "2024-01-10") == stale(project) != []

    deliver(project, "more", "2024-01-20", "2024-01-27")
    assert stale(project) == []
    assert update_findings(project, None)
    assert stale(project, "2024-01-27") == stale(project) != []
