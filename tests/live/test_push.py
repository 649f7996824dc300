import time
from contextlib import closing

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from energy_pipeline.backup.restoring import restore
from energy_pipeline.backup.saving import back_up
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.forgetting import forget
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.sources.news import sources_fingerprint
from energy_pipeline.ingest.store import ingest
from energy_pipeline.web.portal.app import create_app
from energy_pipeline.web.portal.logins import Login, Logins
from tests.conftest import SMALL_SITE
from tests.ingest.drafting import run
from tests.live.stored import findings, readings

START = pd.Timestamp.now("UTC").floor("h") - pd.Timedelta(days=3)
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
PUMP, WELL = {"series": "pump", "unit": "kW"}, {"series": "well", "unit": "kWh"}


def rows(*values, series="pump", first=START, step=HOUR):
    return [
        {"series": series, "time": (first + i * step).isoformat(), "value": v} for i, v in enumerate(values)
    ]


class Sender:
    def __init__(self, make_project):
        self.make_project = make_project
        self.edit(PUMP, WELL)
        self.client = TestClient(create_app(self.project))
        self.token = self.token_of("operator")

    def edit(self, *values, others=(), **keys):
        source = {"push": True, "values": list(values), **keys}
        self.project = self.make_project(readings=[*others, source], series={"*": {"kind": "demand"}})
        return self.project

    def token_of(self, name, writes=()):
        with closing(Logins(self.project.home)) as logins:
            logins.invite(Login(name, name == "operator"))
            return logins.make_token(name, "test", writes)

    def send(self, batch, token=None):
        headers = {"Authorization": f"Bearer {token or self.token}"}
        return self.client.post("/api/v1/readings", json=batch, headers=headers)

    def kw(self, series="pump", now=None):
        return readings(self.project, series, now).tolist()


@pytest.fixture
def sender(make_project):
    return Sender(make_project)


def test_sending_twice_does_no_harm_before_a_run_after_it_or_on_another_day(sender):
    for days in (0, 0, 0, 1):
        assert sender.send(rows(1, 2, 3)).json() == sender.send(rows(1, 2, 3)).json() == {"accepted": 3}
        assert sender.kw(now=pd.Timestamp.now("UTC") + days * DAY) == [1, 2, 3]
    assert findings(sender.project, "unique_stamps", "values_blanked") == []


@pytest.mark.parametrize("days", [0, 1])
def test_a_later_value_corrects_an_earlier_one_with_a_notice(sender, days):
    sender.send(rows(1, 2, 3, 4))
    sender.kw()
    sender.send([*rows(1), *rows(30, 4, first=START + 2 * HOUR)])
    assert sender.kw(now=pd.Timestamp.now("UTC") + days * DAY) == [1, 2, 30, 4]
    [notice] = findings(sender.project, "unique_stamps", "values_blanked")
    assert (notice.severity, "30.00 kWh" in notice.cause, "save a copy" in notice.remedy) == (
        "notice",
        True,
        False,
    )


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"value": "7"}, "not a number"),
        ({"value": None}, "not a number"),
        ({"value": 10**400}, "not a number"),
        ({"time": "2024-03-01 10:00"}, "has no offset"),
        ({"time": "1970-01-01T00:00:09Z"}, "never set"),
        ({"time": "2099-01-01T00:00:00Z"}, "in the future"),
        ({"time": "yesterday"}, "is not a time"),
        ({"time": START.isoformat(), "value": 9}, "row 1 has another value"),
        ({"series": "pumps"}, 'lists "pumps"'),
        ({"series": ["pump"]}, "not the name"),
        ({"unit": "W"}, "is not a key"),
        ({"series": "well", "time": (START + HOUR / 4).isoformat()}, "not on the site's step"),
    ],
)
def test_a_bad_batch_is_refused_whole_and_names_its_row(sender, bad, words):
    first, second, third = rows(1, 2, 3)
    answer = sender.send([first, second | bad, third])
    assert (answer.status_code, answer.json()["detail"][:6], words in answer.text.replace("\\", "")) == (
        422,
        "Row 2:",
        True,
    )
    with Inbox.opened(sender.project.home) as inbox:
        assert inbox.last_id() == 0


def test_only_an_operators_token_or_one_for_that_series_writes_and_the_latter_reads_nothing(sender):
    site = sender.project.site.folder
    limited = run("members", site, "token", "operator", "--write", "pu*").stdout.strip()
    assert sender.client.post("/api/v1/readings", json=rows(1)).status_code == 401
    assert sender.send(rows(1), sender.token_of("ada")).status_code == 403
    assert sender.send([*rows(1), *rows(1, series="well")], limited).status_code == 403
    assert sender.client.get("/api/v1/me", headers={"Authorization": f"Bearer {limited}"}).status_code == 403
    assert sender.send(rows(5, 6), limited).status_code == 202
    assert sender.kw() == [5, 6]
    with pytest.raises(InputError, match="is a member"):
        sender.token_of("ada", ["pump"])


def test_sizes_and_rates_have_limits(sender, monkeypatch):
    monkeypatch.setattr("energy_pipeline.web.portal.routes.push.REQUESTS_A_MINUTE", 2)
    assert sender.send(rows(1) * 40_000).status_code == 413
    assert "10,000 rows" in sender.send(rows(1) * 10_001).text
    assert sender.send([]).status_code == 202
    refused = sender.send([])
    assert (refused.status_code, 0 < int(refused.headers["Retry-After"]) <= 60) == (429, True)
    assert sender.send([], sender.token_of("operator")).status_code == 202


def test_a_pattern_cannot_bring_in_a_name_that_would_fail_every_run(sender):
    sender.edit({"series": "*", "unit": "kW"})
    assert "worked out from others" in sender.send(rows(1, series="total_demand")).text
    assert "ends with a space" in sender.send(rows(1, series="pump ")).text
    sender.send(rows(1, 2, series="a,\"b'; --"))
    assert sender.kw("a,\"b'; --") == [1, 2]


def test_the_source_says_what_a_time_marks(sender):
    sender.edit(WELL, time={"marks": "end", "step": "30min", "zone": "Etc/GMT-2"})
    local = (START + 2.5 * HOUR).tz_localize(None)
    assert sender.send(rows(1, 2, 3, 4, series="well", first=local, step=HOUR / 2)).status_code == 202
    assert readings(sender.project, "well").to_dict() == {START: 3, START + HOUR: 7}


def test_powers_that_come_more_often_than_the_step_hold_until_the_next(sender):
    for row in rows(2, 4, 6, 8, 1, 1, 1, 1, 9, step=HOUR / 4):
        sender.send([row])
    assert sender.kw() == [5, 1]


def test_a_counter_has_the_rules_of_files_across_runs(sender):
    sender.edit(WELL | {"cumulative": True})
    for row in rows(99_997.2, 99_998.0, 99_998.8, 99_999.6, 0.3, 1.1, 1.9, series="well"):
        sender.send([row])
        ingest(sender.project)
    assert sender.kw("well") == pytest.approx([0.8, 0.8, 0.8, 0.7, 0.8, 0.8])


def test_a_mended_unit_reaches_all_that_was_sent_and_keeps_its_corrections(sender):
    for batch in (rows(1000, 2000), rows(3000, first=START + HOUR)):
        sender.send(batch)
        sender.kw()
    sender.edit(PUMP | {"unit": "W"}, WELL)
    assert sender.kw() == [1, 3]


def test_a_value_that_is_taken_out_keeps_its_readings_through_later_edits(sender):
    sender.send([*rows(1, 2), *rows(3, 4, series="well")])
    sender.kw()
    sender.edit(WELL)
    sender.kw()
    sender.edit(WELL | {"scale": 2})
    assert (sender.kw(), sender.kw("well")) == ([1, 2], [6, 8])


def test_a_source_is_not_known_by_its_place_and_one_that_is_removed_can_be_forgotten(sender, tmp_path):
    (tmp_path / "meter.csv").write_text(f"time,kw\n{START:%F %R},7\n{START + HOUR:%F %R},8\n")
    sender.send(rows(1, 2))
    sender.kw()
    project = sender.edit(PUMP, WELL, {"series": "more", "unit": "W"}, others=SMALL_SITE["readings"])
    assert ingest(project)["readings"]["files read"] == 1
    assert (sender.kw(), findings(project, "source_removed")) == ([1, 2], [])

    sender.project = project = sender.make_project(series={"*": {"kind": "demand"}})
    assert (sender.kw(), [each.subject for each in findings(project, "source_removed")]) == ([1, 2], ["push"])
    forget(project, [], removed=True)
    assert (sender.kw(), sender.kw("home")) == ([], [7, 8])


def test_a_run_that_dies_before_it_has_emptied_the_inbox_counts_nothing_twice(sender, monkeypatch):
    sender.send(rows(1, 2))
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Inbox, "remove", lambda *_: 1 / 0)
        ingest(sender.project)
    assert sender.kw() == [1, 2]
    assert len(sender.project.warehouse.frame("from raw_readings")) == 2


def test_a_restore_keeps_what_was_sent_since_the_backup(sender, tmp_path):
    sender.send(rows(1, 2))
    sender.kw()
    back_up(sender.project.home, "Test site", tmp_path / "backup.zip")
    sender.send(rows(3, first=START + 2 * HOUR))
    sender.kw()
    restore(sender.project, tmp_path / "backup.zip")
    sender.send(rows(4, first=START + 3 * HOUR))
    assert sender.kw() == [1, 2, 3, 4]
    sender.edit(PUMP | {"scale": 10}, WELL)
    assert sender.kw() == [10, 20, 30, 40]


def test_a_sender_that_falls_silent_is_a_finding_until_it_is_back(sender, monkeypatch):
    now, sender.project = time.time(), sender.edit(PUMP)

    def at(hours, *values):
        monkeypatch.setattr(time, "time", lambda: now + hours * 3600)
        sender.client = TestClient(create_app(sender.project, time.time))
        if values:
            sender.send(rows(*values))
        ingest(sender.project)
        return [each.severity for each in findings(sender.project, "source_silent")]

    assert [at(0), at(0, 1), at(1, 1), at(2, 1), at(3.5)] == [["notice"], [], [], [], []]
    before = sources_fingerprint(sender.project)
    assert at(4.5) == ["warning"]
    assert sources_fingerprint(sender.project) != before
    assert at(5, 1) == []


def test_a_site_runs_before_its_first_reading_and_run_takes_in_what_has_come_since(sender):
    site = sender.project.site.folder
    assert run("run", site).exit_code == 0
    sender.send(rows(*range(1, 60)))
    assert run("run", site).exit_code == 0
    assert (
        sender.project.warehouse.frame(
            "select sum(value) as kwh from core_readings where series = 'pump'"
        ).kwh[0]
        == 59 * 30
    )
    assert "59" in run("sources", site).stdout


def test_a_correction_can_be_taken_back_on_another_day(sender):
    for days, value in enumerate((2, 99, 2)):
        sender.send(rows(1, value))
        assert sender.kw(now=pd.Timestamp.now("UTC") + days * DAY) == [1, value]


def test_another_step_of_the_site_leaves_the_energy_that_was_sent_alone(sender):
    sender.send(rows(4, 8, series="well"))
    sender.kw("well")
    source = {"push": True, "values": [PUMP, WELL]}
    sender.project = sender.make_project(readings=[source], series={"*": {"kind": "demand"}}, step="30min")
    assert sender.kw("well") == [4, 4, 8, 8]


@pytest.mark.parametrize("marks", ["start", "instant", "change"])
@pytest.mark.parametrize("minutes", [1, 15])
def test_samples_that_come_late_or_again_give_the_hours_of_samples_in_order(sender, marks, minutes):
    sender.edit(PUMP | {"marks": marks})
    count = 60 // minutes
    values = [float(i * 7 % 11) for i in range(6 * count + 1)]
    every = rows(*values, step=HOUR / count)
    late, again = (
        slice(4 * count + 1, 5 * count - 1),
        (slice(0, 1), slice(2, count + 3), slice(5 * count, None)),
    )
    for batch in (every[: late.start], every[late.stop :], every[late], *(every[each] for each in again)):
        assert sender.send(batch).status_code == 202
        ingest(sender.project)
    assert sender.kw() == pytest.approx([sum(values[h * count :][:count]) / count for h in range(6)])


@pytest.mark.parametrize("together", [False, True])
def test_one_row_off_the_step_changes_its_own_interval_alone_and_can_be_corrected(sender, together):
    every = sorted([*rows(1, 2, 3, 4, 5), *rows(12, first=START + 1.9 * HOUR)], key=lambda row: row["time"])
    for batch in [every] if together else ([row] for row in every):
        sender.send(batch)
        ingest(sender.project)
    assert sender.kw() == pytest.approx([1, 0.9 * 2 + 0.1 * 12, 3, 4, 5])
    sender.send([every[2] | {"value": 2}])
    assert sender.kw() == [1, 2, 3, 4, 5]
    assert {each.severity for each in findings(sender.project, "unique_stamps")} <= {"notice"}


def test_stamps_that_are_seconds_late_count_for_their_interval_at_once(sender):
    for row in 2 * rows(1, 2, 3, first=START + pd.Timedelta(seconds=3)):
        sender.send([row])
    assert sender.kw() == [1, 2, 3]


def test_a_correction_between_two_runs_is_no_warning(sender):
    for batch in (rows(1, 2, 3, 4), rows(7, first=START + HOUR), rows(9, first=START + HOUR)):
        sender.send(batch)
    assert run("run", sender.project.site.folder).exit_code == 0
    assert sender.kw() == [1, 9, 3, 4]
    assert {each.severity for each in findings(sender.project, "unique_stamps")} <= {"notice"}


def test_a_new_meter_raises_no_warning_before_its_first_whole_interval(sender):
    project = sender.edit(PUMP | {"marks": "instant"}, WELL | {"cumulative": True})
    first, minute = pd.Timestamp.now("UTC") - HOUR / 6, HOUR / 60
    sender.send(
        [
            *rows(*range(1, 9), first=first, step=minute),
            *rows(*range(900, 908), series="well", first=first, step=minute),
        ]
    )
    assert run("run", project.site.folder).exit_code == 0
    assert (
        project.warehouse.frame("select kind, cause, remedy from log_findings where severity != 'notice'")
        .to_numpy()
        .tolist()
        == []
    )


def test_a_first_sample_that_gives_no_reading_yet_does_not_fail_the_next_run(sender):
    sender.edit(PUMP | {"marks": "instant"})
    for row in rows(3, 3, 3, 3, 3, 3, 3, step=HOUR / 6):
        sender.send([row])
        ingest(sender.project)
    assert sender.kw() == [3]
