"""A site that was down for three days, and whose readings are corrected afterwards, through real runs."""

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteRepositoryOrigin

from energy_pipeline.backup.restoring import restore
from energy_pipeline.backup.saving import back_up
from energy_pipeline.cli.main import main
from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.defs.launch import open_instance
from energy_pipeline.defs.maintenance.catching_up import gaps
from energy_pipeline.defs.maintenance.routine import run_maintenance
from energy_pipeline.defs.runs import scope_of
from energy_pipeline.plan.stage import PlanStage
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from tests.made_up import HOUR, ZONE, demand, forecasts, hours, replay, sunshine, utc, write_site

TIMES = hours("2023-03-01", "2023-04-05")
READINGS = pd.DataFrame({"home": demand(TIMES), "roof": sunshine(TIMES)}, TIMES)
KEYS = {
    "effort": "fast",
    "plan": {"forecast": "day_ahead"},
    "tariff": {"currency": "EUR", "import": 0.30, "export": 0.08, "community": 0.20},
    "community": {"members": {"ash": {"series": ["home"], "key": 1}, "farm": {"series": ["roof"]}}},
}
EARLIER, BEFORE, AFTER = utc("2023-03-10 11:00"), utc("2023-03-29 10:00"), utc("2023-04-02 10:00")
MISSED = [utc("2023-03-30 10:00"), utc("2023-03-31 10:00"), utc("2023-04-01 10:00")]
DAY = 24 * HOUR


class Daemon:
    """Evaluates a site's schedule and sensors as Dagster's daemon does, and executes what they ask for."""

    def __init__(self, project, instance):
        self.defs, self.instance, self.cursors = build_definitions(project), instance, {}
        self.repository = self.defs.get_repository_def()

    def tick(self, time):
        context = dg.build_schedule_context(
            self.instance, time.to_pydatetime(), repository_def=self.repository
        )
        return self.defs.resolve_schedule_def("issue_day_ahead").evaluate_tick(context).run_requests

    def sense(self, name):
        context = dg.build_sensor_context(
            instance_ref=self.instance.get_ref(),
            cursor=self.cursors.get(name),
            repository_def=self.repository,
        )
        result = self.defs.resolve_sensor_def(name).evaluate_tick(context)
        self.cursors[name] = result.cursor
        return result.run_requests

    def execute(self, requests, job="pipeline"):
        [request] = requests
        self.defs.resolve_job_def(job).execute_in_process(instance=self.instance, tags=request.tags)

    def record(self, tags, status):
        """A run that is not executed."""

        @dg.job
        def stand_in():
            pass

        return self.instance.create_run_for_job(stand_in, tags=tags, status=status)


def issue_and_plan(project, at, *, live):
    replay(project, at=at, live=live)
    PlanStage.of(project.warehouse, Scope(project.site, at=at, live=live)).make_plans()


def issues(project, table="out_forecasts"):
    return dict(
        project.warehouse.frame(f"select distinct issued_at, live from {table} order by all").to_numpy()
    )


def test_the_daemon_catches_up_and_then_a_correction_reaches_all_that_is_still_open(tmp_path, receiver):
    project = write_site(tmp_path, READINGS[: BEFORE - HOUR], webhook=receiver.url, **KEYS)
    issue_and_plan(project, EARLIER, live=False)
    issue_and_plan(project, BEFORE, live=True)
    with open_instance(project) as instance:
        daemon = Daemon(project, instance)
        assert gaps(project, instance) == []  # a site's first live issue
        first = forecasts(project).drop(columns="actual")

        write_site(
            tmp_path, READINGS.assign(roof=READINGS["roof"][:"2023-03-31"]), webhook=receiver.url, **KEYS
        )
        daemon.execute(daemon.tick(AFTER))
        daemon.execute(daemon.sense("catch_up"))
        assert (daemon.sense("catch_up"), gaps(project, instance)) == ([], [])
        daemon.sense("upkeep")

        expected = {EARLIER: False, BEFORE: True, **dict.fromkeys(MISSED, False), AFTER: True}
        assert issues(project) == issues(project, "out_plans") == expected
        pd.testing.assert_frame_equal(
            forecasts(project, f"issued_at <= '{BEFORE}'").drop(columns="actual"), first
        )

        assert CliRunner().invoke(main, ["close-month", str(tmp_path), "--month", "2023-03"]).exit_code == 0
        kept = [
            "from out_forecasts order by all",
            "from out_plans order by all",
            "from closed_statements order by all",
        ]
        before = [project.warehouse.frame(query) for query in kept]
        corrected = READINGS.round(3)
        corrected.loc["2023-03-30":"2023-04-03", "home"] += 2
        write_site(tmp_path, corrected, webhook=receiver.url, **KEYS)
        daemon.execute(daemon.sense("new_files"), "refresh")
        daemon.sense("upkeep")

    for query, rows in zip(kept, before, strict=True):
        pd.testing.assert_frame_equal(project.warehouse.frame(query), rows)
    april = "series = 'home' and month = '2023-04-01'"
    rows = forecasts(project, april)
    actual = corrected["home"][rows["starts_at"]].to_numpy()
    [nrmse] = project.warehouse.frame(f"from out_metrics where {april}")["nrmse"]
    assert nrmse == pytest.approx(
        np.sqrt(np.mean((rows["mean"].to_numpy() - actual) ** 2)) / np.std(actual, ddof=1)
    )
    ash = project.warehouse.frame("from out_statements where member = 'ash' and month = '2023-04-01'")
    [billed] = ash["received_kwh"] + ash["imported_kwh"]
    assert billed == pytest.approx(corrected["home"][Month(2023, 4).start(ZONE) :].sum())
    # A live site is judged at the present, for which these readings are long overdue.
    stopped, whole_source = ([found["subject"] for found in told["checks"]] for told in receiver.messages)
    assert (sorted(stopped), whole_source) == (["home", "roof"], ["meters.csv"])


def test_run_catches_up_by_itself(tmp_path):
    now = pd.Timestamp.now("UTC")
    times = hours((now - 8 * DAY).floor("h").tz_localize(None), now.floor("h").tz_localize(None))
    cron = f"0 {(now.hour + 12) % 24} * * *"  # far from any tick
    keys = {"timezone": "UTC", "forecasts": {"day_ahead": {"issue": cron, "horizon": "6h"}}}
    project = write_site(tmp_path, pd.DataFrame({"home": demand(times)}, times), effort="fast", **keys)
    replay(project, at=now - 4 * DAY, live=True)

    result = CliRunner().invoke(main, ["run", str(tmp_path)], catch_exceptions=False)
    assert "Catching up on day_ahead: 3 missed" in result.output
    latest = now.floor("h") - 12 * HOUR
    assert issues(project) == {latest - days * DAY: days in (0, 4) for days in range(5)}


@pytest.fixture
def daemon_after_downtime(tmp_path):
    project = write_site(tmp_path, READINGS[["home"]]["2023-03-25":], effort="fast")
    replay(project, at=BEFORE, live=True)
    replay(project, at=AFTER, live=True)
    with open_instance(project) as instance:
        yield project, Daemon(project, instance)


def test_a_gap_is_given_up_after_a_replay_that_left_it_or_three_that_failed(daemon_after_downtime):
    project, daemon = daemon_after_downtime
    for _ in range(3):
        [gap] = gaps(project, daemon.instance)
        assert list(gap.issues) == MISSED
        run = daemon.record(gap.tags, dg.DagsterRunStatus.NOT_STARTED)
        assert gaps(project, daemon.instance) == []
        daemon.instance.report_run_failed(run)
    assert gaps(project, daemon.instance) == []

    replay(project, at=AFTER + 2 * DAY, live=True)
    [gap] = gaps(project, daemon.instance)
    assert list(gap.issues) == [AFTER + DAY]
    daemon.record(gap.tags, dg.DagsterRunStatus.SUCCESS)
    assert gaps(project, daemon.instance) == []


def test_what_a_restore_took_away_is_caught_up_again(daemon_after_downtime, tmp_path):
    project, daemon = daemon_after_downtime
    back_up(project.home, project.site.name, tmp_path / "backup.zip")
    [gap] = gaps(project, daemon.instance)
    daemon.record(gap.tags, dg.DagsterRunStatus.SUCCESS)
    assert gaps(project, daemon.instance) == []
    restore(project, tmp_path / "backup.zip")
    assert list(gaps(project, daemon.instance)[0].issues) == MISSED


def test_a_run_left_in_the_queue_of_a_stopped_daemon_is_cancelled(tmp_path, monkeypatch):
    project = write_site(tmp_path, READINGS[:48])
    with open_instance(project) as instance:
        place = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("site"), "repository")
        queued = {"status": dg.DagsterRunStatus.QUEUED, "remote_job_origin": place.get_job_origin("pipeline")}
        run = instance.add_run(dg.DagsterRun("pipeline", **queued))
        for patience, status in ((900, "QUEUED"), (-5, "CANCELED")):
            monkeypatch.setattr("energy_pipeline.defs.instance.START_SECONDS", patience)
            run_maintenance(project, instance)
            assert instance.get_run_by_id(run.run_id).status.value == status


@pytest.mark.parametrize(("cron", "most"), [("*/15 * * * *", 1), ("0 12 * * *", 2)])
def test_runs_do_not_pile_up_behind_a_slow_one(tmp_path, cron, most):
    project = write_site(tmp_path, READINGS[:48], forecasts={"day_ahead": {"issue": cron, "horizon": "1h"}})
    with open_instance(project) as instance:
        daemon = Daemon(project, instance)
        slow = [daemon.record({"dagster/sensor_name": "new_files"}, dg.DagsterRunStatus.STARTING)]
        for _ in range(most):
            assert len(daemon.tick(AFTER)) == 1
            slow.append(
                daemon.record({"dagster/schedule_name": "issue_day_ahead"}, dg.DagsterRunStatus.STARTING)
            )
        assert (daemon.tick(AFTER), daemon.sense("new_files")) == ([], [])
        for run in slow:
            instance.report_run_failed(run)
        assert (len(daemon.tick(AFTER)), len(daemon.sense("new_files"))) == (1, 1)


def test_a_tick_at_the_first_second_of_a_month_that_began_after_loading_has_its_partition(tmp_path):
    project = write_site(tmp_path, READINGS[:48])
    coming = Month.of(pd.Timestamp.now("UTC"), ZONE) + 1
    with open_instance(project) as instance:
        [request] = Daemon(project, instance).tick(coming.start(ZONE))
    assert request.partition_key == str(coming)


def test_a_ticks_run_that_waited_through_the_downtime_makes_the_latest_issue(tmp_path):
    project, scopes = write_site(tmp_path, READINGS[:48]), []

    @dg.asset(partitions_def=dg.StaticPartitionsDefinition(["2023-03"]))
    def probe(context: dg.AssetExecutionContext):
        scopes.append(scope_of(context, project.site))

    with open_instance(project) as instance:
        [request] = Daemon(project, instance).tick(BEFORE)
        record = instance.get_run_record_by_id
        instance.get_run_record_by_id = lambda run_id: record(run_id)._replace(create_timestamp=BEFORE)
        dg.materialize([probe], instance=instance, partition_key="2023-03", tags=request.tags)
    assert scopes[0].live
    assert scopes[0].at > scopes[0].now - HOUR
