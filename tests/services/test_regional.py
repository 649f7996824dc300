import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.regional import update_regional
from energy_pipeline.ingest.store import ingest
from energy_pipeline.quality.weather import update_weather

REGION = {
    "files": "grid*.csv",
    "time": {"column": "time", "issued": "issued", "zone": "UTC", "marks": "start"},
    "delay": "1h",
    "values": [{"column": "mw", "place": "north", "unit": "MW"}],
    "capacity_kw": 2_000_000,
    "stands_in_for": ["roof"],
}
SERIES = {"home": {"kind": "demand"}, "roof": {"kind": "solar", "capacity_kw": 70}}


@pytest.fixture
def project(make_project):
    return make_project(regional=[REGION], series=SERIES)


def write(project, name, day, values):
    lines = [f"2025-06-{day - 1} 09:00,2025-06-{day} {10 + i}:00,{mw}" for i, mw in enumerate(values)]
    (project.site.folder / name).write_text("\n".join(["issued,time,mw", *lines, ""]))


def shares(project, place="north"):
    update_weather(project)
    query = (
        "select value from core_weather where place = ? and quantity = 'regional_share' order by starts_at"
    )
    return project.warehouse.frame(query, [place])["value"].tolist()


def warnings(project):
    return " ".join(project.warehouse.frame("select message from log_warnings")["message"])


def test_share_of_capacity_is_kept_for_the_region_and_the_plant_it_stands_in_for(project):
    write(project, "grid.csv", 20, [500, 1000, -2])
    update_regional(project)
    assert shares(project, "north") == shares(project, "roof") == [0.25, 0.5, 0]
    known = project.warehouse.frame("select distinct known_at::varchar as moment from core_weather")
    assert known["moment"].tolist() == ["2025-06-19 10:00:00+00"]
    assert not warnings(project)


def test_only_changed_files_are_read_and_a_removed_one_leaves_its_rows(project):
    write(project, "grid1.csv", 20, [200, 400])
    write(project, "grid2.csv", 21, [600, 800])
    assert [update_regional(project), update_regional(project)] == [2, 0]
    write(project, "grid2.csv", 21, [600, 1000])
    assert update_regional(project) == 1
    assert shares(project) == [0.1, 0.2, 0.3, 0.5]
    (project.site.folder / "grid1.csv").unlink()
    update_regional(project)
    assert shares(project) == [0.1, 0.2, 0.3, 0.5]


def test_file_that_turns_unreadable_keeps_its_rows_with_a_warning(project):
    write(project, "grid.csv", 20, [200, 400])
    update_regional(project)
    (project.site.folder / "grid.csv").write_text("")
    update_regional(project)
    assert shares(project) == [0.1, 0.2]
    assert "Set aside" in warnings(project)
    write(project, "grid.csv", 20, [200, 400])
    update_regional(project)
    assert not warnings(project)


def test_only_the_bad_cell_is_dropped_and_it_is_listed_until_fixed(project):
    write(project, "grid.csv", 20, [200, "oops", 400, 600])
    update_regional(project)
    assert shares(project) == [0.1, 0.2, 0.3]
    assert project.warehouse.frame("select line, text from raw_bad_cells").to_numpy().tolist() == [
        [3, "oops"]
    ]
    write(project, "grid.csv", 20, [200, 300, 400, 600])
    update_regional(project)
    assert project.warehouse.frame("from raw_bad_cells").empty


def test_taking_the_section_out_removes_its_rows_and_warnings(project, make_project):
    (project.site.folder / "meter.csv").write_text("time,kw\n2025-06-20 10:00,1\n2025-06-20 11:00,2\n")
    write(project, "grid.csv", 20, [200, "oops", 400, 600])
    update_regional(project)
    ingest(project)
    assert shares(project) == [0.1, 0.2, 0.3]
    assert "oops" in warnings(project)
    ingest(make_project())
    assert shares(project) == []
    assert not warnings(project)
    assert project.warehouse.frame("from raw_bad_cells").empty


def test_source_with_no_readable_file_fails(project):
    (project.site.folder / "grid.csv").write_text("")
    with pytest.raises(InputError, match=r"grid\.csv"):
        update_regional(project)


@pytest.mark.parametrize("values", [[500_000, 900_000], [0.5, 0.9]])
def test_peak_far_from_the_capacity_is_warned_of(project, values):
    write(project, "grid.csv", 20, values)
    update_regional(project)
    assert "Check unit and capacity_kw" in warnings(project)
    assert max(shares(project)) <= 1


@pytest.mark.parametrize(
    ("regional", "series", "message"),
    [
        ([REGION], {"roof*": SERIES["roof"]}, "listed by name"),
        ([REGION], {"roof": {"kind": "solar"}}, "needs a capacity_kw"),
        ([REGION], {"roof": {"kind": "demand", "capacity_kw": 5}}, "kind solar"),
        ([REGION, REGION], SERIES, "two entries"),
        ([REGION | {"values": REGION["values"] * 2}], SERIES, "one value"),
    ],
)
def test_bad_section_is_explained(make_project, regional, series, message):
    with pytest.raises(InputError, match=message):
        make_project(regional=regional, series=series)
