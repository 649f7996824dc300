"""What was delivered is kept, and of two values for one time the later delivery wins."""

import gzip
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.first_month import first_month
from energy_pipeline.ingest.sources import files
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.pending import CHECKS, clear_pending, pending

MAY = "2024-05-01"


def forget(meter, *arguments):
    return CliRunner().invoke(main, ["forget", str(meter.folder), *arguments])


@pytest.fixture
def corrected(meter):
    """A running file, and a correction of its second and third hour."""
    meter.write("log.csv", (MAY, [1, 2, 3, 4])).run()
    return meter.write("log (1).csv", (f"{MAY} 01:00", [20, 30])).run()


def test_a_rolling_download_leaves_its_history_and_delivers_only_what_is_new(meter):
    meter.write("a.csv", (MAY, [1, 2, 3, 4])).run("2024-05-01 05:00")
    meter.write("a.csv", (f"{MAY} 02:00", [3, 4, 5, 6])).run("2024-05-01 07:00")
    assert meter.values() == [1, 2, 3, 4, 5, 6]
    query = "select hour(arrived_at), hour(first_stamp), hour(last_stamp), row_count from raw_deliveries"
    assert sorted(meter.sql(query)) == [(5, 0, 4, 4), (7, 4, 6, 2)]
    assert meter.findings() == []


def test_a_correction_wins_also_after_the_original_has_grown_and_is_a_notice(corrected):
    corrected.write("log.csv", (MAY, [1, 2, 3, 4, 5])).run()
    assert corrected.values() == [1, 20, 30, 4, 5]
    [finding] = corrected.findings()
    assert (finding.kind, finding.severity) == ("unique_stamps", "notice")
    assert finding.cause == (
        'log (1).csv and log.csv differ in 2 values of "home" on 2024-05-01: '
        "50.00 kWh in log (1).csv, and 5.00 kWh in log.csv."
    )
    assert finding.effect.startswith("log (1).csv wins")


@pytest.mark.parametrize("how", ["renamed", "copied", "renamed and grown"])
def test_the_original_under_another_name_does_not_undo_a_correction(corrected, tmp_path, how):
    (shutil.copy if how == "copied" else shutil.move)(tmp_path / "log.csv", tmp_path / "z.csv")
    if grown := "grown" in how:
        corrected.write("z.csv", (MAY, [1, 2, 3, 4, 5]))
    assert corrected.run().values() == [1, 20, 30, 4, *[5] * grown]
    assert corrected.sql("select count(*) from raw_deliveries") == [(2 + grown,)]


def test_a_good_download_beside_a_bad_one_is_a_warning_whose_remedy_works(meter):
    meter.write("a.csv", (MAY, [1, 2, 3, 4])).run().write("a.csv", (f"{MAY} 02:00", [30, 40])).run()
    meter.write("a (1).csv", (f"{MAY} 02:00", [3, 4])).run()
    [warning] = [finding for finding in meter.findings() if finding.needs_attention]
    assert warning.remedy.startswith("If a (1).csv is right, save a copy of it as a.csv.")
    assert "no longer hold 4 of them" in forget(meter, "a.csv", "--dry-run").output
    shutil.copy(meter.folder / "a (1).csv", meter.folder / "a.csv")
    assert meter.run().values() == [1, 2, 3, 4]
    assert not any(finding.needs_attention for finding in meter.findings())


def test_a_file_that_is_edited_and_edited_back_wins_each_time(corrected):
    assert corrected.write("log.csv", (MAY, [1, 7, 3, 4])).run().values() == [1, 7, 30, 4]
    assert corrected.write("log.csv", (MAY, [1, 2, 3, 4])).run().values() == [1, 2, 30, 4]
    assert any("2.00 kWh now, and 7.00 kWh before" in each.cause for each in corrected.findings())


def test_files_that_only_their_names_can_order_are_a_warning_for_a_week(meter):
    meter.write("may.csv", (MAY, [1, 2])).write("may (1).csv", (MAY, [1, 3])).run("2024-06-01")
    assert (meter.values(), meter.findings()[0].severity) == ([1, 2], "warning")
    assert meter.run("2024-06-09").findings()[0].severity == "notice"


@pytest.mark.parametrize("later", ["a.csv", "b.csv"])
def test_an_estimate_never_beats_a_measurement(meter, later):
    header = "time,kw,status\n"
    meter.write("a.csv", (MAY, ["1,measured", "2,estimated"]), header=header).run()
    meter.write(later, (MAY, ["8,estimated", "9,measured"]), header=header).run()
    assert meter.values() == [1, 9]


@pytest.mark.parametrize(("quarters", "told"), [([1, 3, 2, 2], []), ([4, 4, 4, 4], ["4.00 kWh in b.csv"])])
def test_another_resolution_is_a_conflict_only_if_the_energy_differs(meter, quarters, told):
    meter.write("a.csv", (MAY, [1, 2, 3])).run().write("b.csv", (f"{MAY} 01:00", quarters, "15min")).run()
    assert meter.values() == [1, *quarters, 3]
    assert [each.cause.split(": ")[1].split(",")[0] for each in meter.findings()] == told


def test_a_last_line_that_was_caught_half_written_is_completed_without_a_finding(meter):
    meter.write("a.csv", (MAY, [1, 2]), [f"{MAY} 02:00,3"]).run()
    assert meter.write("a.csv", (MAY, [1, 2, 3.75, 4])).run().values() == [1, 2, 3.75, 4]
    assert meter.findings() == []


def test_an_interval_that_has_not_ended_is_an_estimate_until_it_is_given_again(meter):
    meter.write("a.csv", (MAY, [1, 2, 0.5])).run(f"{MAY} 02:20")
    assert meter.sql("select value from raw_ranked_readings where note = 'estimated'") == [(0.5,)]
    meter.write("a.csv", (f"{MAY} 01:00", [2, 3])).run(f"{MAY} 03:05")
    assert meter.sql("select value, note from raw_ranked_readings order by 1") == [
        (1, None),
        (2, None),
        (3, None),
    ]
    assert meter.findings() == []


def test_a_blanked_cell_keeps_its_value_and_says_so(meter):
    meter.write("a.csv", (MAY, [1, 2, 3, 4])).run().write("a.csv", (MAY, [1, "", 3, 4])).run()
    assert meter.values() == [1, 2, 3, 4]
    assert "1 stored value on 2024-05-01" in meter.findings("values_blanked")[0].cause


def test_a_rolling_window_that_opens_in_the_repeated_hour_does_not_overwrite_the_first(meter):
    time = {"column": "time", "marks": "start", "zone": "Europe/Berlin"}
    lines = [f"2024-10-27 0{hour}:00,{value}\n" for value, hour in enumerate([0, 1, 2, 2, 3, 4, 5])]
    meter.set(meter.source(time=time)).write("a.csv", lines[:6]).run().write("a.csv", lines[3:]).run()
    assert meter.values() == list(range(7))


def test_archived_files_keep_their_rows_and_first_month_but_a_mistyped_pattern_fails(meter, tmp_path):
    meter.write("a.csv", (MAY, [1, 2])).run()
    (tmp_path / "a.csv").unlink()
    assert (meter.run().values(), first_month(meter.project)) == ([1, 2], Month(2024, 5))
    assert [(each.kind, each.severity) for each in meter.findings()] == [("no_files", "notice")]
    with pytest.raises(InputError, match="no file matches"):
        meter.set(meter.source("*.cvs")).run()


def test_an_unreadable_file_is_a_finding_for_as_long_as_it_is_there(meter, tmp_path):
    meter.write("a.csv", (MAY, [1, 2])).write("b.csv", header="<p>Log in</p>\n").run().run("2031-01-01")
    assert [(each.kind, each.subject) for each in meter.findings()] == [("unreadable_file", "b.csv")]
    (tmp_path / "b.csv").unlink()
    assert meter.run().findings() == []


def test_a_renamed_files_faults_name_it_as_it_is_now(meter, tmp_path):
    meter.write("a.csv", (MAY, [1, "oops", 3])).run()
    (tmp_path / "a.csv").rename(tmp_path / "b.csv")
    assert [each.cause.partition(",")[0] for each in meter.run().findings()] == ["b.csv"]


def test_a_long_file_that_gains_a_blank_line_and_then_a_running_hour_carries_on(meter):
    rows = meter.lines(MAY, [1] * 240)
    meter.write("a.csv", rows).run().write("a.csv", rows, ["\n"]).run()
    meter.write("a.csv", rows, ["\n"], ("2024-05-11", [2])).run("2024-05-11 00:30")
    meter.write("a.csv", rows, ["\n"], ("2024-05-11", [2, 3])).run("2024-05-11 01:30")
    assert meter.sql("select value, note from raw_readings where value > 1 order by 1") == [
        (2, None),
        (3, "estimated"),
    ]


def test_sources_keep_their_history_when_they_are_reordered_and_their_patterns_edited(meter, tmp_path):
    barn = meter.source("barn*.csv", {"series": "barn"})
    meter.set(meter.source("a*.csv"), barn).write("a.csv", (MAY, [1, 2])).write(
        "barn.csv", (MAY, [7, 8])
    ).run()
    meter.write("a.csv", (f"{MAY} 02:00", [3, 4])).run()
    meter.set(barn, meter.source(["a.csv"], {"scale": 10})).run()
    assert (meter.values(), meter.values("barn")) == ([10, 20, 30, 40], [7, 8])
    assert meter.sql("select count(*), min(source) from raw_ranked_readings where series = 'home'") == [
        (4, 1)
    ]


def test_a_file_that_moves_to_a_source_of_its_own_takes_its_history_along(meter):
    meter.write("a.csv", (MAY, [1, 2])).write("b.csv", ("2024-05-02", [5, 6])).run()
    meter.write("a.csv", (f"{MAY} 02:00", [3, 4])).run()
    meter.set(meter.source("a.csv", {"series": "barn"}), meter.source("b.csv")).run()
    assert (meter.values(), meter.values("barn")) == ([5, 6], [1, 2, 3, 4])


def test_a_removed_source_keeps_its_rows_with_a_warning_until_they_are_forgotten(meter):
    both = meter.source(), meter.source(value={"series": "twice", "scale": 2})
    meter.set(*both).write("a.csv", (MAY, [1, 2])).run().set(both[0]).run()
    assert (meter.values("twice"), [each.kind for each in meter.findings()]) == ([2, 4], ["source_removed"])
    assert "Dropped 2 values" in forget(meter, "--removed").output
    assert (meter.values("twice"), meter.values(), meter.findings()) == ([], [1, 2], [])


@pytest.mark.parametrize("packing", [bytes, gzip.compress])
def test_an_edit_to_a_source_reaches_overwritten_and_deleted_files_and_keeps_their_order(
    meter, tmp_path, packing
):
    def deliver(name, first, count, factor=1):
        values = [factor * 1.0001**hour for hour in range(first, first + count)]
        meter.write(name, (pd.Timestamp(MAY) + pd.Timedelta(hours=first), values))
        (tmp_path / name).write_bytes(packing((tmp_path / name).read_bytes()))
        meter.run()

    deliver("a.csv", 0, 100)
    deliver("fix.csv", 50, 10, factor=2)
    for first, count in ((0, 110), (10, 110), (20, 110)):
        deliver("a.csv", first, count)
    (tmp_path / "fix.csv").unlink()
    assert sorted(meter.sql("select distinct form from raw_versions")) == [
        ("appended",),
        ("edited",),
        ("whole",),
    ]
    deliveries = meter.sql("select delivery, arrived_at, row_count from raw_deliveries order by 1")
    time = {"column": "time", "marks": "end", "zone": "Etc/GMT-2"}
    meter.set(meter.source(value={"series": "barn", "unit": "MW"}, time=time, delay="1d")).run()
    expected = [1000 * 1.0001**hour * (2 if 50 <= hour < 60 else 1) for hour in range(130)]
    assert (meter.values(), meter.values("barn")) == ([], pytest.approx(expected))
    assert meter.sql("select min(starts_at)::varchar, min(known_at)::varchar from raw_ranked_readings") == [
        ("2024-04-30 21:00:00+00", "2024-05-01 22:00:00+00")
    ]
    assert meter.sql("select delivery, arrived_at, row_count from raw_deliveries order by 1") == deliveries


def test_a_workbook_that_only_grows_is_kept_once(meter, tmp_path):
    meter.set(meter.source("*.parquet"))
    for count in (3, 4, 5):
        times = pd.date_range(MAY, periods=count, freq="h")
        pd.DataFrame({"time": times, "kw": range(count)}).to_parquet(tmp_path / "a.parquet")
        meter.run()
    assert meter.sql("select count(*) from raw_contents") == [(1,)]
    assert meter.set(meter.source("*.parquet", {"scale": 2})).run().values() == [0, 2, 4, 6, 8]
    assert meter.sql("select count(*) from raw_readings") == [(5,)]


def test_a_counters_history_outlasts_a_renamed_column_without_counting_twice(meter):
    counter = {"unit": "kWh", "cumulative": True}
    meter.set(meter.source(value=counter)).write("a.csv", (MAY, [100, 101, 103, 106])).run()
    meter.write("a.csv", (f"{MAY} 02:00", [103, 106, 110]), header="time,total\n")
    assert meter.set(meter.source(value=counter | {"column": "total"})).run().values() == [1, 2, 3, 4]
    assert 'there is no column "total"' in meter.findings("not_read_again")[0].cause


def test_a_file_that_names_its_series_and_is_renamed_is_a_warning(meter, tmp_path):
    meter.set(meter.source(value={"series": "{file}"})).write("a.csv", (MAY, [1, 2])).run()
    (tmp_path / "a.csv").rename(tmp_path / "barn.csv")
    assert [each.kind for each in meter.run().findings()] == ["file_renamed"]
    forget(meter, "a.csv")
    assert (meter.values("a"), meter.values("barn"), meter.findings()) == ([], [1, 2], [])


def test_a_mirror_drops_what_its_files_no_longer_hold_and_says_so(meter):
    meter.write("a.csv", (MAY, [1, 2, 3])).run().write("a.csv", (f"{MAY} 01:00", [2, 3, 4])).run()
    assert meter.set(meter.source(mirror=True)).run().values() == [2, 3, 4]
    assert meter.write("a.csv", (f"{MAY} 03:00", [4, 5])).run().values() == [4, 5]
    [finding] = meter.findings()
    assert (finding.severity, finding.cause) == (
        "warning",
        "a.csv no longer holds 2 stored values on 2024-05-01.",
    )


def test_forget_drops_a_files_rows_and_says_that_it_will_be_read_again(corrected, tmp_path):
    assert "Would drop 2 values" in forget(corrected, "log (1).csv", "--dry-run").output
    assert corrected.values() == [1, 20, 30, 4]
    assert "Still among the site's files" in forget(corrected, str(tmp_path / "log (1).csv")).output
    assert (corrected.values(), corrected.findings()) == ([1, 2, 3, 4], [])
    assert corrected.run().values() == [1, 20, 30, 4]
    refused = forget(corrected, "log (1).csv", "lgo.csv")
    assert refused.exit_code == 1 and 'Did you mean "log.csv"' in refused.output
    assert corrected.values() == [1, 20, 30, 4]


def test_an_overwritten_forecast_download_leaves_its_earlier_runs(meter):
    value = {"column": "t", "place": "coast", "quantity": "temperature", "unit": "degC"}
    runs = {"files": "runs.txt", "time": {"issued": "run", "lead_hours": "lead", "marks": "instant"}}
    meter.set(weather=[runs | {"values": [value]}]).write("a.csv", (MAY, [1, 2]))
    for hour in (0, 1):
        meter.write(
            "runs.txt", [f"{MAY} 0{hour}:00,{lead},{hour + 10}\n" for lead in (1, 2)], header="run,lead,t\n"
        )
        meter.run()
    query = (
        "select hour(issued_at), hour(starts_at), value from raw_weather where left_out is null order by all"
    )
    assert meter.sql(query) == [(0, 1, 10), (0, 2, 10), (1, 2, 11), (1, 3, 11)]
    assert meter.findings() == []


@pytest.mark.parametrize("value", [{}, {"unit": "kWh", "cumulative": True}], ids=["power", "counter"])
def test_one_more_hour_is_all_that_is_parsed_and_handed_on(meter, monkeypatch, value):
    meter.set(meter.source(value=value)).write("a.csv", (MAY, range(2000))).run()
    with meter.project.warehouse.transaction() as db:
        clear_pending(db, CHECKS, ["home"])
    sizes, read_file = [], files.read_file
    monkeypatch.setattr(
        files, "read_file", lambda data, *rest: sizes.append(data.count(b"\n")) or read_file(data, *rest)
    )
    meter.write("a.csv", (MAY, range(2001))).run()
    with meter.project.warehouse.reading() as db:
        since = pd.Timestamp(pending(db, CHECKS)["home"], unit="us")
    assert since == pd.Timestamp(MAY) + pd.Timedelta(hours=1999 if value else 2000)
    assert len(sizes) == 1 and sizes[0] < 50


def test_a_row_of_dashes_under_the_header_does_not_hide_the_header(meter):
    assert meter.write("a.csv", [",-\n"], (MAY, [1, 2, 3])).run().values() == [1, 2, 3]
