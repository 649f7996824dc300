"""A run costs what is new, and gives the tables that a run from nothing would."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from energy_pipeline.api.nothing_new import RunNote
from energy_pipeline.api.running import run_site
from energy_pipeline.project import Project
from tests.made_up import HOUR, ZONE, demand, hours, sunshine, utc, write_site
from tests.quality.test_nothing_is_used_early import spoil

TIMES = hours("2023-01-01", "2023-05-12")
AT = utc("2023-04-20 10:00")
# These say in which file or delivery a value came, which does depend on the split.
OF_DELIVERIES = {"core_failing_readings", "core_check_failures", "core_checks"}
IMPORTED = (
    "import sys; from energy_pipeline.cli.main import main; main(standalone_mode=False); print(*sys.modules)"
)


def write_settings(folder):
    def source(files, *values):
        return {"files": files, "time": {"column": "time", "marks": "start"}, "values": list(values)}

    power, wind = (
        {"column": "kw", "series": "{file}", "unit": "kW"},
        {"quantity": "wind_speed", "unit": "m/s"},
    )
    site = {
        "name": "Split",
        "timezone": ZONE,
        "step": "1h",
        "readings": [
            source(["home.csv", "roof.csv"], power),
            source("pump.csv", power) | {"absent_rows": "zero"},
            source("dial.csv", power | {"unit": "kWh", "cumulative": True}),
            source("mill.csv", power, power | wind | {"column": "wind"}),
        ],
        "series": {
            "roof": {"kind": "solar"},
            "mill": {"kind": "wind", "capacity_kw": 100},
            "home": {"kind": "demand", "split_controllable": True},
            "*": {"kind": "demand"},
        },
        "balance": {"tolerance": 0.5},
        "models": ["naive"],
        "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
        "tariff": {"import": 0.3, "export": 0.1, "community": 0.2},
        "community": {
            "sharing": "pro_rata",
            "members": {"farm": {"series": ["home", "roof", "mill"]}, "dairy": {"series": ["pump", "dial"]}},
        },
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False))


def faulty_meters(random):
    speed = np.abs(7 + 5 * np.sin(np.arange(len(TIMES)) / 2.3) + random.normal(0, 0.5, len(TIMES)))
    columns = {
        "home": {"kw": spoil(demand(TIMES), 1, random)},
        "roof": {"kw": spoil(np.array(sunshine(TIMES)), 1, random)},
        "pump": {"kw": np.where(random.random(len(TIMES)) < 0.3, np.nan, demand(TIMES, 1))},
        "dial": {"kw": np.where(random.random(len(TIMES)) < 0.01, 0, 500 + demand(TIMES, 2).cumsum())},
        "mill": {"kw": spoil(100 * np.clip((speed - 3) / 8, 0, 1) ** 2, 1, random), "wind": speed},
    }
    columns["home"]["kw"][24 * 55 : 24 * 63] = np.nan  # across the start of March
    columns["home"]["kw"][24 * 88 : 24 * 93] = 21.5  # and of April
    return {name: pd.DataFrame(own, TIMES).round(3).dropna() for name, own in columns.items()}


def tables(project):
    """Every table that is made from the readings, but for the last digits of sums in any order."""
    with project.warehouse.reading() as db:
        listed = (
            "select table_name from duckdb_tables() where table_name similar to '(core|out|community)_.*'"
        )
        names = {name for (name,) in db.execute(listed).fetchall()} - OF_DELIVERIES
        return {name: db.execute(f"from {name} order by all").df() for name in {*names, "log_checkpoints"}}


@pytest.mark.parametrize("seed", [0])
def test_any_split_of_the_deliveries_into_runs_gives_the_tables_of_a_single_run(tmp_path, seed):
    random = np.random.default_rng(seed)
    write_settings(tmp_path)
    meters, split = faulty_meters(random), Project.open(tmp_path)
    ends = {
        name: [*np.sort(random.integers(24 * 45, len(rows), 5)), len(rows)] for name, rows in meters.items()
    }
    for turn in range(6):
        if turn == 4:  # a correction, weeks back
            meters["home"].iloc[ends["home"][3] - random.integers(100, 900)] += 1
        for name, rows in meters.items():
            rows[: ends[name][turn]].to_csv(tmp_path / f"{name}.csv")
        run_site(split, AT)
    run_site(single := Project.open(tmp_path, tmp_path / "single"), AT)

    found, expected = tables(split), tables(single)
    assert len(expected["log_checkpoints"]) >= 10 and expected["core_readings"].mask_reason.nunique() >= 6
    assert all(len(expected[name]) for name in ("out_metrics", "out_statements", "core_measured_totals"))
    for name, rows in expected.items():
        pd.testing.assert_frame_equal(found[name], rows, obj=name, rtol=1e-12)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    """A site after a run, with readings up to the run's time."""
    readings = pd.DataFrame({"home": demand(TIMES)}, TIMES)[utc("2023-03-10") : AT - HOUR]
    project = write_site(tmp_path_factory.mktemp("site"), readings, models=["naive"])
    run_site(project, AT)
    return project


def run_in_a_process(project, at):
    """What it printed, and the modules that it imported."""
    command = [sys.executable, "-c", IMPORTED, "run", project.site.folder, "--at", at.isoformat()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stderr, set(done.stdout.split())


def test_with_nothing_new_dagster_is_not_loaded(settled):
    run_site(settled, AT)
    said, modules = run_in_a_process(settled, AT + HOUR)
    assert "Nothing is new" in said and "dagster" not in modules


def test_an_hour_after_the_issue_loads_neither_great_expectations_nor_a_model(settled):
    with (settled.site.folder / "meters.csv").open("a") as file:
        file.write(f"{AT},20.5\n")
    said, modules = run_in_a_process(settled, AT + HOUR)
    assert settled.warehouse.frame("from core_readings order by starts_at").value.iloc[-1] == 20.5
    assert "Forecasting" not in said and not modules & {"great_expectations", "sklearn", "scipy"}


def rewrite_in_disguise(project):
    """With the same size and time of modification."""
    file = project.site.folder / "meters.csv"
    before = file.stat()
    file.write_bytes(file.read_bytes())
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def write_to_the_warehouse(project):
    with project.warehouse.transaction() as db:
        db.execute("delete from log_finished where stage = 'out_metrics'")


@pytest.mark.parametrize(
    "change",
    [
        rewrite_in_disguise,
        write_to_the_warehouse,
        lambda project: project.site.file.touch(),
        lambda project: (project.home / "report.html").unlink(),
        lambda project: next(project.models.rglob("*.npz")).write_bytes(b"damaged"),
    ],
)
def test_after_any_other_change_there_is_something_to_do(settled, change):
    run_site(settled, AT)
    assert RunNote.begin(settled, AT).has_nothing_to_do()
    assert not RunNote.begin(settled, AT + 24 * HOUR).has_nothing_to_do()
    assert not RunNote.begin(settled, None).has_nothing_to_do()
    change(settled)
    assert not RunNote.begin(settled, AT).has_nothing_to_do()
