"""However a mirror's files came to be as they are, the tables are those of a first run on them."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.ingest.deliveries import counter_intervals
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.quality import raw
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.quality.masks import readings
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.steps import update_data

HOURS = pd.date_range("2024-09-20", periods=24 * 60, freq="h", tz="Europe/Berlin")  # with a 25-hour day
LOCAL = {"column": "time", "marks": "start"}
SITE = {
    "readings": [
        {"files": "own_*.csv", "time": LOCAL, "values": [{"column": "v", "series": "{file}", "unit": "kW"}]},
        {"files": "all_*.csv", "time": LOCAL, "values": [{"column": "v", "series": "{id}", "unit": "kWh"}]},
        {
            "files": "dial_*.csv",
            "time": LOCAL,
            "values": [{"column": "v", "series": "{id}", "unit": "kWh", "cumulative": True}],
        },
    ],
    "series": {
        "own_roof": {"kind": "solar"},
        "own_home": {"kind": "demand", "split_controllable": True},
        "*": {"kind": "demand"},
    },
}
FILES = {"own_home": "h", "own_roof": "r", "all_1": "ab", "all_2": "c", "dial_1": "d", "dial_2": "ef"}
TABLES = [
    "(select series, starts_at, ends_at, value, known_at, note from raw_ranked_readings)",
    "(select * exclude (file_id) from raw_bad_cells)",
    "core_series",
    "core_readings",
    "core_versions",
    "core_coverage",
]


class Files:
    """A site's files, with spikes, gaps, zeros and frozen spells."""

    def __init__(self, folder, seed):
        self.folder, self.chance = folder, np.random.default_rng(seed)
        self.values = {name: self._faulty(name, len(meters)) for name, meters in FILES.items()}
        self.spans = {name: [100 * name.endswith("2"), 200] for name in FILES}
        for name in FILES:
            self.write(name)

    def _faulty(self, name, meters):
        values = self.chance.uniform(1, 3, (len(HOURS), meters)).round(2)
        for first in self.chance.integers(len(HOURS), size=40):
            values[first : first + self.chance.choice([1, 2, 30]), 0] = self.chance.choice(
                [0, 2.5, 40, np.nan]
            )
        return np.nancumsum(values, axis=0) * (values != 0) if name.startswith("dial") else values

    def write(self, name):
        first, end = self.spans[name]
        lines = [
            f"{time},{meter},{'oops' if np.isnan(value) else value}\n"
            for time, row in zip(
                HOURS[first:end].strftime("%F %R"), self.values[name][first:end], strict=True
            )
            for meter, value in zip(FILES[name], row, strict=True)
        ]
        (self.folder / f"{name}.csv").write_text("".join(["time,id,v\n", *lines]))

    def grow(self, name, hours):
        self.spans[name][1] = min(self.spans[name][1] + hours, len(HOURS))
        self.write(name)

    def change(self, name):
        span, event = (
            self.spans[name],
            self.chance.choice(["grow", "correct", "cut", "roll", "go"], p=[0.6, *[0.1] * 4]),
        )
        if event == "correct":
            self.values[name][self.chance.integers(*span)] += 1
        elif event in ("cut", "roll") and span[1] - span[0] > 40:
            span[1 if event == "cut" else 0] = self.chance.integers(span[0] + 20, span[1] - 20)
        self.grow(name, self.chance.choice([1, 24, 400]) * (event == "grow"))
        if event == "go" and name in ("own_home", "all_2", "dial_1"):
            (self.folder / f"{name}.csv").unlink()


@pytest.fixture
def project(make_project, monkeypatch):
    monkeypatch.setattr(counter_intervals, "BATCH_ROWS", 500)
    return make_project(**SITE | {"readings": [source | {"mirror": True} for source in SITE["readings"]]})


def tables(project):
    with project.warehouse.reading() as db:
        return {name: db.execute(f"select t::varchar from {name} t order by 1").fetchall() for name in TABLES}


def first_run(project):
    fresh = Project(project.site, project.home.with_name("fresh"))
    shutil.rmtree(fresh.home, ignore_errors=True)
    update_data(fresh)
    return tables(fresh)


@pytest.mark.parametrize("seed", range(2))
def test_files_that_grow_shrink_change_and_go_give_the_tables_of_a_first_run(project, tmp_path, seed):
    files = Files(tmp_path, seed)
    for turn in range(1, 7):
        for name in files.chance.choice(list(FILES), 8):
            files.change(name)
        update_data(project)
        if turn % 3 == 0:
            assert tables(project) == first_run(project)


def test_a_new_hour_rewrites_only_the_files_tails_and_the_running_month(project, tmp_path):
    files = Files(tmp_path, 0)
    for name in FILES:
        files.grow(name, 400)
    update_data(project)
    with project.warehouse.transaction() as db:
        db.execute("update raw_readings set note = 'estimated' where line = 2 and series = 'own_roof'")
        db.execute("update core_readings set corrected_value = -1")
    before = project.warehouse.frame("from core_versions")
    for name in FILES:
        files.grow(name, 1)
    ingest(project)
    with project.warehouse.transaction() as db:
        assert db.execute("update raw_readings set note = null where note = 'estimated'").fetchone() == (1,)
    run_checks(project)
    update_readings(project)
    rewritten = """select distinct month(timezone('Europe/Berlin', starts_at)) from core_readings
        where corrected_value is null"""
    assert project.warehouse.frame(rewritten).to_numpy().tolist() == [[10]]
    same = before.merge(project.warehouse.frame("from core_versions"), on=["series", "month", "digest"])
    assert set(same.series[same.month.dt.month == 9]) == set(before.series)


def test_cleaning_that_stops_halfway_is_taken_up_again(project, tmp_path, monkeypatch):
    files = Files(tmp_path, 0)
    update_data(project)
    for name in FILES:
        files.grow(name, 100)
    write = readings.write_differences

    def until_the_third(db, differences):
        write(db, differences)
        if any(version.series == "c" for each in differences for version in each.fresh):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(raw, "BATCH_ROWS", 1)
        patch.setattr(readings, "write_differences", until_the_third)
        with pytest.raises(KeyboardInterrupt):
            update_data(project)
    assert update_readings(project) == 6
    assert tables(project) == first_run(project)


def test_runs_at_once_double_no_row(project, tmp_path):
    Files(tmp_path, 0)
    with ThreadPoolExecutor() as pool:
        list(pool.map(update_data, [project] * 3))
    assert tables(project) == first_run(project)
