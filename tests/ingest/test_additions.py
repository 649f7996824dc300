"""The commands `add` and `correct`."""

import pytest

from energy_pipeline.ingest.additions import plain_name
from tests.billing.club import SITE, Club, steady


def download(club, name, frame):
    (club.folder / "elsewhere").mkdir(exist_ok=True)
    frame.rename_axis(columns="meter").stack().rename("kw").to_csv(file := club.folder / "elsewhere" / name)
    return file


@pytest.fixture
def club(tmp_path):
    return Club(tmp_path).set().correct().deliver(steady("2024-01-05")).run()


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ("C:\\a\\Zähler 1.csv", "Zähler 1.csv"),
        ("../..", "file"),
        ("-.a*[1]\n.csv", "a__1__.csv"),
        ("ä" * 300, "ä" * 100),
    ],
)
def test_a_name_from_outside_is_never_a_path(given, plain):
    assert plain_name(given) == plain


def test_a_download_joins_a_glob_without_replacing_a_file_of_the_same_name(club):
    club.set(readings=[SITE["readings"][0] | {"files": "meters*.csv"}]).run()
    for name, end, saved in [
        ("meters.csv", "2024-01-06", "meters (2).csv"),
        ("x.txt", "2024-01-07", "metersx.csv"),
    ]:
        file = download(club, name, steady(end))
        assert f"Saved it as {saved}." in club.call("add", file)
        assert f"has this file already, as {saved}" in club.call("add", file)
    assert club.run().sql("select count(*) from core_readings where series = 'a'") == [(6 * 24,)]


def test_a_file_that_no_run_has_read_is_not_replaced(club):
    file = download(club, "export.csv", steady("2024-01-07").loc["2024-01-06":])
    club.deliver(steady("2024-01-06"))
    assert "Run the pipeline first" in club.call("add", file, code=1)
    club.run().call("add", file)
    assert club.run().sql("select sum(value) from core_readings where series = 'b'") == [(2 * 6 * 24,)]


def test_the_preview_compares_a_counter_at_another_step_with_the_stored_intervals(club):
    counter = {"files": "counter*.csv", "time": {"column": "time"}}
    counter["values"] = [{"column": "kwh", "series": "a", "unit": "kWh", "cumulative": True}]
    (club.folder / "counter.csv").write_text("time,kwh\n2023-12-31 22:00,0\n2023-12-31 23:00,1\n")
    club.set(readings=[*SITE["readings"], counter]).run()
    halves = [f"2024-01-04 {22 + i // 2}:{i % 2 * 3}0,{kwh}" for i, kwh in enumerate([100, 100.5, 101, 102])]
    lines = ["time,kwh", *halves, "2024-01-05 00:00,104", "2024-01-05 00:30,105", "2024-01-05 01:00,106"]
    (file := club.folder / "export.txt").write_text("\n".join(lines) + "\n")
    said = club.call("add", file, "--dry-run")
    assert "a power 1 1 1 +2.000" in said and "would be saved as counterexport.csv" in said


def test_an_entered_correction_overrules_the_files_and_can_be_withdrawn(club):
    def corrected():
        return club.run().sql("select sum(corrected_value) from core_readings where series = 'a'")[0][0]

    day = ["--series", "a", "--from", "2024-01-02", "--to", "2024-01-02"]
    club.correct("a,2024-01-02,2024-01-02,30,")
    said = club.call("correct", *day, "--kwh", "400", "--dry-run")
    assert "a has 24.000 kWh in 24 intervals then. That becomes 400.000 kWh. Check the figure" in said
    club.call("correct", *day, "--kwh", "40", "--note", 'He said "so",\nand left')
    assert corrected() == pytest.approx(40)
    for wrong, said in [
        (["--kwh", "lots"], '"lots" under kwh is not a number'),
        (["--kwh", "1", "--to", "2024-01-01"], "must be later"),
        (["--kwh", "-50"], "cannot have read -2.083 kW"),
        (["--value", "5000"], "cannot have read"),
        (["--value", "1", "--to", "2099-01-01"], "has not passed"),
    ]:
        assert said in club.call("correct", *day, *wrong, code=1)
    club.call("correct", *day, "--withdraw")
    assert corrected() == pytest.approx(30)
    assert "has no correction" in club.call("correct", *day, "--withdraw", code=1)


def test_a_download_in_another_unit_is_doubted_and_only_withdrawing_it_undoes_it(club):
    club.set(readings=[SITE["readings"][0] | {"files": "meters*.csv"}]).run()
    assert "Check the unit" in club.call("add", download(club, "meters-wh.csv", steady("2024-01-05") * 1000))
    said = club.run().call("add", download(club, "meters-good.csv", steady("2024-01-04")), "--dry-run")
    assert "a power 0 0 0" in said and f"{2 * 72 + 12} more intervals" in said and "lose again" in said
    club.call("forget", "meters-wh.csv", "--move-away")
    assert club.run().sql("select max(value) from core_readings where series = 'a'") == [(1,)]
    assert len(list(club.project.home.glob("replaced/*meters-wh.csv"))) == 1
