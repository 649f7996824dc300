import gzip
import os

import dagster as dg
import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.defs.assets.ingest import assets
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.first_month import first_month
from energy_pipeline.ingest.forgetting import forget
from energy_pipeline.ingest.sources.files import files_fingerprint
from energy_pipeline.ingest.store import ingest
from energy_pipeline.site.clock import Month

TABLES = ("raw_files", "raw_readings", "raw_counters", "raw_weather", "raw_bad_cells", "log_warnings")


def source(files="*.csv", **value):
    return {
        "files": files,
        "time": {"column": "time", "zone": "UTC", "marks": "start"},
        "values": [{"column": "kw", "series": "home", "unit": "kW"} | value],
    }


def hours(first, *values):
    times = pd.date_range("2024-05-01", periods=first + len(values), freq="h")[first:]
    return "time,kw\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


def column(project, query):
    return project.warehouse.frame(query).iloc[:, 0].tolist()


def values(project):
    return column(
        project, "select arg_max(value, rank) from raw_ranked_readings group by starts_at order by starts_at"
    )


def contents(project):
    with project.warehouse.reading() as db:
        return {
            table: db.execute(f"select t::varchar from {table} t order by 1").fetchall() for table in TABLES
        }


@pytest.fixture
def project(make_project, tmp_path):
    """A site with two files, ingested."""
    (tmp_path / "a.csv").write_text(hours(0, 1, 2, 3))
    (tmp_path / "b.csv").write_text(hours(3, 4, 5, 6))
    project = make_project(readings=[source()])
    ingest(project)
    return project


def test_only_a_file_whose_content_changed_is_read_again(project, tmp_path):
    os.utime(tmp_path / "a.csv", (0, 0))
    assert ingest(project)["readings"]["files read"] == 0
    (tmp_path / "b.csv").write_text(hours(3, 40, 50))
    assert ingest(project)["readings"]["files read"] == 1
    assert values(project) == [1, 2, 3, 40, 50, 6]


def test_changed_settings_read_the_files_again(project, make_project):
    ingest(make_project(readings=[source(unit="MW")]))
    assert values(project) == [1000, 2000, 3000, 4000, 5000, 6000]


def test_rows_of_a_mirrors_deleted_file_go_and_those_of_services_stay(make_project, project, tmp_path):
    project = make_project(
        readings=[source() | {"mirror": True}], open_meteo=True, latitude=52.5, longitude=13.4
    )
    with project.warehouse.transaction() as db:
        db.execute(
            "insert into raw_files (file_id, section, source, path, content_hash, row_count, absent_is_zero) "
            "values (-1, 'open_meteo', 0, 'service', '', 0, false)"
        )
    (tmp_path / "a.csv").unlink()
    ingest(project)
    assert values(project) == [4, 5, 6]
    assert column(project, "select path from raw_files order by 1") == ["b.csv", "service"]


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (source("meter/*.csv"), r'no file matches "meter/\*\.csv"'),
        (source("a.csv", column="kwx"), 'a.csv: there is no column "kwx". Did you mean "kw"'),
        (source("empty.txt"), "empty.txt: the file is empty"),
        (source("header.txt"), "header.txt: there are no rows"),
        (source("a.csv", units="kW"), 'units: unknown key. Did you mean "unit"'),
    ],
)
def test_refused_source_leaves_the_warehouse_as_it_was(project, make_project, tmp_path, broken, message):
    before = contents(project)
    (tmp_path / "b.csv").write_text(hours(3, 7, 8, 9))
    (tmp_path / "empty.txt").write_text("\n")
    (tmp_path / "header.txt").write_text("time,kw\n")
    with pytest.raises(InputError, match=message):
        ingest(make_project(readings=[source(), broken]))
    assert contents(project) == before


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (hours(3, "x", "y", 9).encode(), "is not a number, nor are most"),
        (hours(3, 7, 8).encode() + b"<p>Please log in</p>\n" * 5, "is not a time from"),
        (hours(3, 7, 8, 9).encode()[:-8], "still being written"),
        (gzip.compress(hours(3, 7, 8, 9).encode(), mtime=0)[:-9], "still being written"),
    ],
)
def test_damaged_file_is_set_aside_and_changes_nothing_until_it_is_fixed(project, tmp_path, content, reason):
    (tmp_path / "b.csv").write_bytes(content)
    assert ingest(project)["readings"]["files set aside"] == 1
    assert values(project) == [1, 2, 3, 4, 5, 6]
    [warning] = column(project, "select message from log_warnings")
    assert reason in warning
    (tmp_path / "b.csv").write_text(hours(3, 7, 8, 9))
    ingest(project)
    assert values(project) == [1, 2, 3, 7, 8, 9]
    assert column(project, "select kind from log_findings") == ["unique_stamps"]


def test_a_bad_source_stops_the_site_only_if_it_has_no_other_readings(make_project, project, tmp_path):
    project = make_project(readings=[source("a.csv"), source("b.csv")])
    ingest(project)
    (tmp_path / "a.csv").write_text("<p>Please log in</p>\n")
    assert ingest(project)["readings"]["files set aside"] == 1
    (tmp_path / "b.csv").write_text("<p>Please log in</p>\n")
    with pytest.raises(InputError):
        ingest(project)
    assert values(project) == [1, 2, 3, 4, 5, 6]


def test_only_file_of_a_source_may_be_caught_half_written(make_project, project, tmp_path):
    project = make_project(readings=[source("a.csv")])
    ingest(project)
    (tmp_path / "a.csv").write_text(hours(0, 1, 2, 3, 4)[:-8])
    assert ingest(project)["readings"]["files set aside"] == 1
    assert values(project) == [1, 2, 3, 4, 5, 6]
    assert column(project, "select subject from log_findings where kind = 'file_excluded'") == ["b.csv"]


def test_only_the_bad_cell_is_dropped_and_it_is_listed(project, tmp_path):
    (tmp_path / "c.csv").write_text("Meter 7\n\n" + hours(6, 4, "5 5", "NA", 7))
    ingest(project)
    assert values(project) == [1, 2, 3, 4, 5, 6, 4, 7]
    listed = project.warehouse.frame("select path, line, column_name, text from raw_bad_cells")
    assert listed.to_numpy().tolist() == [["c.csv", 5, "kw", "5 5"]]


def test_counter_loses_no_energy_where_files_join_whichever_arrives_first(make_project, tmp_path):
    project = make_project(readings=[source(unit="kWh", cumulative=True) | {"delay": "1h"}])
    (tmp_path / "late.csv").write_text(hours(6, 109, 110, 112))
    ingest(project)
    (tmp_path / "early.csv").write_text(hours(0, 100, 101, 102, 103))
    assert ingest(project)["readings"]["files read"] == 1
    assert values(project) == [1, 1, 1, 2, 1, 2]
    [spread] = project.warehouse.frame("from raw_readings where note = 'spread'").itertuples()
    assert (spread.starts_at.hour, spread.ends_at.hour, spread.known_at.hour) == (3, 6, 7)
    (tmp_path / "early.csv").unlink()
    forget(project, ["early.csv"])
    ingest(project)
    assert values(project) == [1, 2]


def test_counter_reading_that_a_later_file_corrects_is_counted(make_project, tmp_path):
    project = make_project(readings=[source(unit="kWh", cumulative=True)])
    (tmp_path / "z.csv").write_text(hours(0, 100, 101, 102))
    (tmp_path / "a.csv").write_text(hours(1, 101, 103, 107))
    ingest(project)
    assert values(project) == [1, 2, 4]
    assert "a.csv and z.csv differ in 1 value" in column(project, "select message from log_warnings")[0]


def test_file_that_reaches_further_wins_an_overlap(make_project, tmp_path):
    (tmp_path / "a.csv").write_text(hours(1, 20, 30, 40))
    (tmp_path / "z.csv").write_text(hours(0, 1, 2, 3))
    ingest(project := make_project(readings=[source()]))
    winners = "select arg_max(value, rank) from raw_ranked_readings group by starts_at order by starts_at"
    assert column(project, winners) == [1, 20, 30, 40]


def test_weather_is_known_at_its_issue_plus_the_delay_or_always(make_project, project, tmp_path):
    (tmp_path / "coast.txt").write_text(
        "run,lead,t\n2024050100,1,283.15\n2024050100,2,284.15\n2024050112,1,285.15\n"
    )
    value = {"column": "t", "place": "{file}", "quantity": "temperature", "unit": "K"}
    time = {"issued": "run", "lead_hours": "lead", "zone": "UTC", "marks": "end"}
    runs = {"files": "coast.txt", "time": time, "delay": "6h", "values": [value]}
    observed = source("a.csv") | {"values": [value | {"column": "kw", "unit": "degF"}]}
    ingest(make_project(readings=[source()], weather=[runs, observed]))
    rows = project.warehouse.frame(
        "select hour(starts_at), hour(ends_at), hour(known_at), round(value, 6) "
        "from raw_weather where place = 'coast'"
    )
    assert rows.to_numpy().tolist() == [[0, 1, 6, 10], [1, 2, 6, 11], [12, 13, 18, 12]]
    always = column(project, "select value from raw_weather where known_at is null order by starts_at")
    assert always == pytest.approx([(degrees - 32) / 1.8 for degrees in (1, 2, 3)])


def test_first_month_needs_no_warehouse_and_survives_bad_files(make_project, tmp_path):
    project = make_project(readings=[source()])
    assert first_month(project) is None
    (tmp_path / "bad.csv").write_bytes(bytes(range(256)))
    (tmp_path / "a.csv").write_text("time,kw\n2024-03-31 22:00,1\n2024-03-31 23:00,1\n")
    assert first_month(project) == Month(2024, 4)  # on Berlin's clock
    (project.home / "first_readings.json").write_text("[1")
    assert first_month(project) == Month(2024, 4)
    assert not project.warehouse.path.exists()


def test_first_month_is_taken_from_a_files_ends_until_the_ingest_has_read_it_all(make_project, tmp_path):
    project, (header, *rows) = make_project(readings=[source()]), hours(0, *[1] * 3000).splitlines(True)
    (tmp_path / "a.csv").write_text("".join([header, *reversed(rows)]))
    assert first_month(project) == Month(2024, 5)
    (tmp_path / "b.csv").write_text("".join([header, *rows[:1500], "2024-04-28 00:00:00,1\n", *rows[1500:]]))
    assert first_month(project) == Month(2024, 5)
    ingest(project)
    assert first_month(project) == Month(2024, 4)


def test_a_fault_in_many_files_is_listed_for_each(project, tmp_path):
    for number in range(12):
        (tmp_path / f"c{number}.csv").write_text(hours(9, 1, 2, "x"))
    ingest(project)
    assert len(column(project, "select message from log_warnings")) == 12


def test_fingerprint_changes_only_with_the_sites_files(project, tmp_path):
    before = files_fingerprint(project.site)
    (tmp_path / "notes.txt").write_text("unrelated")
    assert files_fingerprint(project.site) == before
    (tmp_path / "c.csv").write_text(hours(9, 1))
    assert files_fingerprint(project.site) != before


@pytest.mark.parametrize("name", ["site.yaml", "grid.txt", "spot.txt", "fixes.txt", "log.txt", "places.txt"])
def test_fingerprint_covers_every_file_that_the_site_names(make_project, tmp_path, name):
    site = make_project(
        regional=[{"files": "grid.txt", "values": [{"column": "mw", "place": "north"}], "capacity_kw": 9}],
        tariff={"import": {"spot": 1}, "spot": {"files": "spot.txt", "column": "price", "per": "MWh"}},
        corrections="fixes.txt",
        maintenance="log.txt",
        positions="places.txt",
    ).site
    before = files_fingerprint(site)
    (tmp_path / name).write_text("changed")
    assert files_fingerprint(site) != before


def test_assets_report_their_rows(project):
    result = dg.materialize(assets(project.site, None), resources={"project": project})
    [readings] = [
        m
        for m in result.asset_materializations_for_node("raw_tables")
        if m.asset_key.path == ["raw_readings"]
    ]
    assert readings.metadata["dagster/row_count"].value == 6


@pytest.mark.parametrize("cumulative", [True, None])
def test_a_counter_with_a_negative_scale_is_refused(make_project, tmp_path, cumulative):
    (tmp_path / "a.csv").write_text(hours(0, *range(500_000, 500_096), 500_100))
    with pytest.raises(InputError, match="negative scale makes it fall"):
        ingest(make_project(readings=[source(unit="kWh", scale=-1, cumulative=cumulative)]))


def test_files_that_differ_after_a_dot_are_different_meters(make_project, tmp_path):
    (tmp_path / "meter.north.csv").write_text(hours(0, 1, 2))
    (tmp_path / "meter.south.csv.gz").write_bytes(gzip.compress(hours(0, 3, 4).encode()))
    ingest(project := make_project(readings=[source("meter*", series="{file}")]))
    assert column(project, "select distinct series from raw_readings order by 1") == [
        "meter.north",
        "meter.south",
    ]


@pytest.mark.parametrize("begun", ["", "time,kw\n"])
def test_the_only_file_keeps_its_rows_while_it_is_written_again(make_project, tmp_path, begun):
    (tmp_path / "a.csv").write_text(hours(0, 1, 2))
    ingest(project := make_project(readings=[source()]))
    (tmp_path / "a.csv").write_text(begun)
    assert ingest(project)["readings"]["files set aside"] == 1
    assert values(project) == [1, 2]


def test_a_file_for_which_memory_ran_out_is_tried_again(project, tmp_path, monkeypatch):
    (tmp_path / "c.csv").write_text(hours(6, 7, 8))
    with monkeypatch.context() as patch:
        patch.setattr("energy_pipeline.ingest.sources.files.read_file", lambda *_: bytearray(2**62))
        assert ingest(project)["readings"]["files set aside"] == 1
    ingest(project)
    assert values(project) == [1, 2, 3, 4, 5, 6, 7, 8]


def test_a_series_with_a_counter_and_a_power_in_one_file_is_warned_of(make_project, tmp_path):
    (tmp_path / "a.csv").write_text(hours(0, 1, 2, 3))
    both = source()
    both["values"] += source(unit="kWh", cumulative=True)["values"]
    ingest(project := make_project(readings=[both]))
    assert "Only the counter is used" in column(project, "select message from log_warnings")[0]


def test_sql_shows_and_writes_a_duration(project, tmp_path):
    query = ["sql", str(tmp_path), "select max(ends_at - starts_at) as step, 1 as one from raw_readings"]
    assert CliRunner().invoke(main, query).output.split() == ["step", "one", "01:00:00", "1"]
    CliRunner().invoke(main, [*query, "--out", str(tmp_path / "out.parquet")])
    assert pd.read_parquet(tmp_path / "out.parquet")["step"].tolist() == ["01:00:00"]
