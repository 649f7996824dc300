"""The whole pipeline, from the command line and through a Dagster instance on disk."""

import hashlib

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.defs.launch import open_instance
from tests.made_up import HOUR, ZONE, demand, forecasts, hours, sunshine, utc, write_site

TIMES = hours("2023-01-01", "2023-04-20")
READINGS = pd.DataFrame({"home": demand(TIMES), "roof": sunshine(TIMES)}, TIMES)
READINGS.loc["2023-03-08 05:00":"2023-03-09 14:00", "home"] = np.nan
KEYS = {
    "effort": "fast",
    "forecasts": {
        "day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"},
        "next_hour": {"issue": "0 * * * *", "horizon": "1h"},
    },
    "plan": {"forecast": "day_ahead", "weights": {"renewables": 1, "stability": 1}},
}


def cli(command, project, *arguments):
    return CliRunner().invoke(main, [command, str(project.site.folder), *arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = write_site(tmp_path_factory.mktemp("site"), READINGS, **KEYS)
    result = cli("backfill", project, "--from", "2023-03", "--to", "2023-03")
    assert result.exit_code == 0, result.output
    return project


def test_a_backfill_goes_from_files_to_plans_and_a_report(project):
    planned = project.warehouse.frame(
        "select distinct issued_at from out_plans where issued_at < '2023-04-01'"
    )
    assert len(planned) == 31
    assert "Made up" in (project.home / "report.html").read_text(encoding="utf-8")


def test_a_backfill_of_months_without_readings_says_why_it_has_no_scores(tmp_path):
    result = cli("backfill", write_site(tmp_path, READINGS[:48]), "--from", "2022", "--to", "2022")
    assert result.exit_code == 0
    assert "The readings run from 2023-01 to 2023-01" in result.output


def test_dagster_records_the_month_with_row_counts_and_columns(project):
    key = dg.AssetKey("out_forecasts")
    with open_instance(project) as instance:
        assert "2023-03" in instance.get_materialized_partitions(key)
        metadata = instance.get_latest_materialization_event(key).asset_materialization.metadata
    assert metadata["dagster/row_count"].value == len(forecasts(project))
    assert "issued_at" in [column.name for column in metadata["dagster/column_schema"].schema.columns]


def test_the_plan_is_made_before_any_score_or_bill(project):
    with open_instance(project) as instance:
        steps = instance.get_run_step_stats(instance.get_runs(ascending=True)[0].run_id)
    started = {step.step_key: step.start_time for step in steps if step.start_time}
    assert started["out_plans"] < min(
        started[name] for name in started if name.startswith(("stg_clock", "core_scores"))
    )


def persistence(rows, one_step):
    known = READINGS["home"].round(3).dropna()
    clock = known.index.tz_convert(ZONE).hour
    for issued, starts in zip(rows["issued_at"], rows["starts_at"], strict=True):
        alike = one_step | (clock == starts.tz_convert(ZONE).hour)
        yield known[alike & (known.index + HOUR <= issued)].iloc[-1]


@pytest.mark.parametrize("forecast", ["day_ahead", "next_hour"])
def test_metrics_agree_with_numpy(project, forecast):
    where = f"forecast = '{forecast}' and series = 'home' and month = '2023-03-01'"
    rows = forecasts(project, where).dropna(subset="actual")
    actual, mean, median = (rows[column].to_numpy() for column in ("actual", "mean", 0.5))
    naive = np.fromiter(persistence(rows, forecast == "next_hour"), float)
    levels = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    excess = actual[:, None] - rows[list(levels)].to_numpy()
    expected = {
        "nrmse": np.sqrt(np.mean((mean - actual) ** 2)) / np.std(actual, ddof=1),
        "mase": np.mean(abs(median - actual)) / np.mean(abs(naive - actual)),
        "mae": np.mean(abs(median - actual)),
        "mape": np.mean(abs(median / actual - 1)),
        "bias": np.mean(mean - actual),
        "pinball": np.mean(excess * (levels - (excess < 0))),
        "cover80": np.mean((excess[:, 1] >= 0) & (excess[:, 5] <= 0)),
        "cover95": np.mean((excess[:, 0] >= 0) & (excess[:, 6] <= 0)),
        "persistence_mae": np.mean(abs(naive - actual)),
    }
    [found] = project.warehouse.frame(f"from out_metrics where {where}")[list(expected)].to_dict("records")
    assert found == pytest.approx(expected)

    first = (rows["starts_at"] == rows["issued_at"]).to_numpy()
    [rmse] = project.warehouse.frame(f"from out_metrics_by_horizon where {where} and horizon_hours = 1")[
        "rmse"
    ]
    assert rmse == pytest.approx(np.sqrt(np.mean((mean - actual)[first] ** 2)))


def test_a_schedules_tick_issues_live_and_a_repeated_tick_does_no_harm(project):
    defs, tick = build_definitions(project), utc("2023-04-10 10:00")
    schedule = defs.resolve_schedule_def("issue_day_ahead")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 12 * * *", ZONE)
    with open_instance(project) as instance:
        for _ in range(2):
            context = dg.build_schedule_context(
                instance, tick.to_pydatetime(), repository_def=defs.get_repository_def()
            )
            [request] = schedule.evaluate_tick(context).run_requests
            job = defs.resolve_job_def("pipeline")
            job.execute_in_process(instance=instance, partition_key=request.partition_key, tags=request.tags)

    live = forecasts(project, "live and series = 'home'")
    assert (set(live["forecast"]), set(live["issued_at"]), len(live)) == ({"day_ahead"}, {tick}, 36)


def test_the_sensor_asks_for_a_run_only_when_a_file_changed(tmp_path):
    project = write_site(tmp_path, READINGS[:100])
    sensor = build_definitions(project).resolve_sensor_def("new_files")
    first = sensor(dg.build_sensor_context())
    unchanged = sensor(dg.build_sensor_context(cursor=first.cursor))
    write_site(tmp_path, READINGS[:101])
    changed = sensor(dg.build_sensor_context(cursor=first.cursor))
    assert [len(result.run_requests or []) for result in (first, unchanged, changed)] == [1, 0, 1]


def test_networks_have_a_step_for_the_gpu_queue_which_this_site_skipped(project):
    job = build_definitions(project).resolve_job_def("pipeline")
    assert {
        op.name for op in job.graph.iterate_op_defs() if op.tags.get("dagster-celery/queue") == "gpu"
    } == {"run_series_models", "train_networks"}
    with open_instance(project) as instance:
        steps = [
            step.step_key for run in instance.get_runs() for step in instance.get_run_step_stats(run.run_id)
        ]
    assert any("fit_models" in step for step in steps)
    assert not any("train_networks" in step for step in steps)


def test_a_network_is_trained_in_that_step_and_issues_the_forecast(tmp_path):
    project = write_site(tmp_path, READINGS[["home"]]["2023-02-01":], models=["mlp"])
    assert cli("run", project, "--at", "2023-03-02T13:00").exit_code == 0

    with open_instance(project) as instance:
        steps = [step.step_key for step in instance.get_run_step_stats(instance.get_runs()[0].run_id)]
    assert any("train_networks" in step for step in steps)
    rows = forecasts(project, "series = 'home'")
    assert (set(rows["model"]), set(rows["issued_at"]), set(rows["live"])) == (
        {"mlp"},
        {utc("2023-03-02 11:00")},
        {False},
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("meters.csv", "metres.csv", "metres.csv"),
        ("column: home", "column: house", "house"),
        ("effort:", "efort:", 'Did you mean "effort"'),
    ],
)
def test_a_mistake_gives_a_clear_error_and_leaves_the_warehouse_as_it_was(project, old, new, message):
    folder, before = project.site.folder, hashlib.sha256(project.warehouse.path.read_bytes()).digest()
    (folder / "wrong.yaml").write_text(project.site.file.read_text().replace(old, new))

    result = CliRunner().invoke(main, ["run", str(folder / "wrong.yaml")], catch_exceptions=False)
    assert result.exit_code == 1
    assert message in result.output
    assert "Traceback" not in result.output
    assert hashlib.sha256(project.warehouse.path.read_bytes()).digest() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backfill", "--from", "March", "--to", "2023"], '"March" is not a month'),
        (["backfill", "--from", "2023-04", "--to", "2023-03"], "is before"),
        (
            ["backfill", "--from", "2023", "--to", "2023", "--forecast", "dayahead"],
            'Did you mean "day_ahead"',
        ),
        (["run", "--at", "2023-03-26T02:30"], "skip or repeat"),
        (["run", "--at", "2199-01-01"], "has not come yet"),
        (["sql", "from out_forecast"], "out_forecasts"),
        (["sql", "delete from out_forecasts"], "read-only"),
    ],
)
def test_a_wrong_argument_is_explained(project, arguments, message):
    result = cli(arguments[0], project, *arguments[1:])
    assert result.exit_code == 1
    assert message in result.output


def test_sql_writes_csv_in_which_text_is_never_a_formula(project, tmp_path):
    cli(
        "sql",
        project,
        "select '=1+1' as text, -2 as number, null as nothing",
        "--out",
        str(tmp_path / "a.csv"),
    )
    assert (tmp_path / "a.csv").read_text().splitlines() == ["text,number,nothing", "'=1+1,-2,"]
