import io
from datetime import date

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

from energy_pipeline.cli.main import main
from energy_pipeline.community.profiles import stored_typical_days, update_typical_days

MEMBERS = {"ash": {"series": ["a", "annex"], "key": 0.25}, "roof": {"series": ["roof"]}}
HOURS = 29 * 24


@pytest.fixture
def project(community_project, load_readings):
    """February 2024. Ash draws as many kW as the day of the month, and 1 more in its annex."""
    made = community_project(MEMBERS)
    readings = {"a": [1 + hour // 24 for hour in range(HOURS)], "annex": [1] * HOURS, "roof": [4] * HOURS}
    load_readings(made, readings, start="2024-02-01")
    return made


def call(project, command, *options):
    return CliRunner().invoke(main, [command, str(project.site.folder), *map(str, options)])


def test_month_is_closed_and_written_in_each_format(project, tmp_path):
    def write(*options):
        return call(project, "statements", "--month", "2024-02", "--out", tmp_path / "out", *options)

    assert "provisional" in write().stderr
    assert "Closed 2024-02" in call(project, "close-month", "--month", "2024-02").output
    assert write().stderr == ""
    # Ash receives 1 kWh an hour at 0.20, and imports 24 * (1 + 2 + ... + 29) kWh at 0.30.
    page = (tmp_path / "out" / "2024-02-ash.html").read_text(encoding="utf-8")
    assert "You pay the community: <strong>139.20" in page and "3,132.00" in page
    write("--format", "csv")
    assert pd.read_csv(tmp_path / "out" / "2024-02.csv")["community_amount"].tolist() == [139.2, -139.2]
    write("--format", "xlsx", "--member", "ash")
    names, *rows = openpyxl.load_workbook(tmp_path / "out" / "2024-02-ash.xlsx")["Intervals"].values
    lines = pd.DataFrame(rows, columns=names)
    assert lines["starts_at"][0] == "2024-02-01T00:00:00+01:00"
    assert lines.eval("received_kwh * community_price + imported_kwh * import_price").sum() == approx(3271.2)


def test_commands_refuse_figures_made_with_another_site_file(project, community_project):
    community_project(MEMBERS, "hybrid")
    result = call(project, "close-month", "--month", "2024-02")
    assert (result.exit_code, "has not run with these members" in result.output) == (1, True)
    assert project.warehouse.frame("from closed_statements").empty


def test_unknown_member_is_refused_with_the_nearest(project, tmp_path):
    result = call(project, "statements", "--month", "2024-02", "--out", tmp_path, "--member", "ahs")
    assert (result.exit_code, 'Did you mean "ash"?' in result.output) == (1, True)


def test_suggested_keys_are_printed_with_what_they_would_have_shared(project):
    output = call(project, "suggest-keys", "--from", "2024", "--to", "2024").output
    assert output.splitlines()[1].split()[:3] == ["ash", "0.2500", "1.0000"]
    assert "shared 2,712.0 kWh, against the 696.0 kWh" in output  # 24 * (2 + 3 + 27 * 4)


def test_profile_uses_only_the_days_known_before_it_starts(project):
    output = call(
        project, "typical-days", "--member", "ash", "--from", "2024-02-22", "--to", "2024-02-22"
    ).stdout
    assert pd.read_csv(io.StringIO(output))["demand_kw"].tolist() == [8 + 1] * 24  # of the 1st, 8th and 15th


def test_stored_typical_days_leave_out_a_day_that_one_meter_had_not_delivered(project):
    with project.warehouse.transaction() as db:
        late = "series = 'annex' and starts_at = '2024-02-15 12:00Z'"
        db.execute(f"update core_readings set known_at = '2024-02-20 00:00Z' where {late}")

    def next_thursday(moment):
        update_typical_days(project.warehouse, project.site, pd.Timestamp(moment))
        with project.warehouse.reading() as db:
            [typical] = stored_typical_days(db).values()
        return typical.sizes[3], typical.between(
            date(2024, 2, 22), date(2024, 2, 22), project.site.grid, None
        ).mean()

    assert next_thursday("2024-02-19 12:00Z") == (2, 9)
    assert next_thursday("2024-02-20 12:00Z") == (3, 9)
