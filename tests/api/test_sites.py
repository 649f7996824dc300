"""`open_site`. test_manual.py runs a real backfill through it."""

from contextlib import contextmanager
from datetime import date

import pandas as pd
import pytest
from click.testing import CliRunner

import energy_pipeline as ep
from energy_pipeline.api.nothing_new import NOTE
from energy_pipeline.cli.main import main
from energy_pipeline.defs import launch
from energy_pipeline.defs.maintenance import commands
from energy_pipeline.site.clock import Month
from tests.made_up import demand, hours, replay, utc, write_site

TIMES = hours("2023-01-01", "2023-01-03")
READINGS = pd.DataFrame({"home": demand(TIMES).round(3)}, TIMES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    project = write_site(tmp_path_factory.mktemp("site"), READINGS)
    replay(project)
    return project.site.folder


@pytest.fixture
def calls(monkeypatch):
    """What is asked of the functions that start Dagster's runs and do the maintenance."""
    calls = []

    @contextmanager
    def maintenance(project):
        yield None
        calls.append("maintenance")

    monkeypatch.setattr(launch, "run", lambda project, at, opened: calls.append(("run", at)))
    monkeypatch.setattr(launch, "backfill", lambda project, *rest: calls.append(("backfill", *rest)))
    monkeypatch.setattr(commands, "catch_up", lambda project, opened: calls.append("catch up"))
    monkeypatch.setattr(commands, "with_maintenance", maintenance)
    return calls


@pytest.mark.parametrize(
    ("method", "arguments", "flags", "expected"),
    [
        ("run", [], [], [("run", None), "catch up"]),
        (
            "run",
            [pd.Timestamp("2023-01-02 12:00")],
            ["--at=2023-01-02T12:00"],
            [("run", utc("2023-01-02 11:00"))],
        ),
        (
            "backfill",
            [2022, date(2023, 2, 14), "day_ahead"],
            ["--from=2022", "--to=2023-02", "--forecast=day_ahead"],
            [("backfill", Month(2022, 1), Month(2023, 2), "day_ahead")],
        ),
    ],
)
def test_a_method_does_what_its_command_does(folder, calls, method, arguments, flags, expected):
    getattr(ep.open_site(folder), method)(*arguments)
    (folder / ".energy-pipeline" / NOTE).unlink(missing_ok=True)  # or the command would find nothing to do
    assert CliRunner().invoke(main, [method, str(folder), *flags]).exit_code == 0
    assert calls == 2 * [*expected, "maintenance"]


def test_sql_gives_a_frame_with_utc_times_also_after_a_change_of_directory(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    site = ep.open_site(folder.name)
    monkeypatch.chdir(folder)
    found = site.sql("select starts_at, value from core_readings where series = 'home' order by 1")
    assert dict(found.to_numpy()) == READINGS["home"].to_dict()
    assert str(found["starts_at"].dt.tz) == "UTC"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda site: site.sql("from out_forecast"), "out_forecasts"),
        (lambda site: site.sql("delete from core_readings"), "read-only"),
        (lambda site: site.sql(None), "query: expected SQL"),
        (lambda site: site.run(at="noon"), 'at "noon" is not a time'),
        (lambda site: site.backfill("March", 2023), 'first: "March" is not a month'),
        (lambda site: site.backfill("2023-04", "2023-03"), "last 2023-03 is before first 2023-04"),
        (lambda site: ep.open_site("no such folder"), "there is no such file"),
        (lambda site: ep.open_site(None), "path: expected a path"),
    ],
)
def test_a_bad_argument_is_named(folder, call, message):
    with pytest.raises(ValueError, match=message):
        call(ep.open_site(folder))


def test_opening_and_querying_make_no_home(folder, tmp_path):
    with pytest.raises(ep.InputError, match="no warehouse yet"):
        ep.open_site(folder, home=tmp_path / "home").sql("select 1")
    assert list(tmp_path.iterdir()) == []


def test_a_runs_warnings_are_python_warnings_and_its_issue_replaces_a_replay(tmp_path):
    now = pd.Timestamp.now("UTC").floor("h")
    times = hours(*((now - pd.Timedelta(days=days)).tz_localize(None) for days in (4, 2)))
    cron = f"0 {(now.hour + 12) % 24} * * *"  # far from any tick
    keys = {
        "timezone": "UTC",
        "forecasts": {"day": {"issue": cron, "horizon": "6h"}},
        "plan": {"forecast": "day"},
    }
    replay(write_site(tmp_path, pd.DataFrame({"home": demand(times)}, times), **keys), at=now)
    site = ep.open_site(tmp_path)
    with pytest.warns(UserWarning) as caught:
        site.run()
    assert any("The last reading in meters.csv ends at" in str(warning.message) for warning in caught)
    for table in ("out_forecasts", "out_plan_summaries"):
        assert site.sql(f"select distinct live from {table}")["live"].tolist() == [True]
