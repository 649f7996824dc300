import pandas as pd
import pytest

from energy_pipeline.defs.assets.weather import assets
from energy_pipeline.errors import InputError
from energy_pipeline.warehouse.database import insert
from energy_pipeline.weather.loading import feed_of

SITE = {"series": {"home*": {"kind": "demand"}, "s*": {"kind": "sensor"}}, "positions": "positions.csv"}
HERE = {"position": [51, 4]}


def test_site_without_sensors_has_no_feed_and_no_assets(make_project):
    project = make_project()
    assert feed_of(project) is None
    assert not assets(project.site, None)


@pytest.mark.parametrize(
    ("district", "message"),
    [
        ({"yearly_kwh": 5}, "either a position"),
        (HERE, "series or its yearly_kwh"),
        (HERE | {"series": ["hmoe1"]}, "is not under series"),
        (HERE | {"series": ["s1"]}, "not a meter of demand"),
        ({"outline": [[51, 4], [52, 4]], "yearly_kwh": 5}, "at least 3"),
    ],
)
def test_faulty_district_is_refused_with_the_cause(make_project, district, message):
    with pytest.raises(InputError, match=message):
        make_project(**SITE, districts={"old town": district})


def test_positions_are_read_from_a_continental_spreadsheet(make_project, tmp_path):
    (tmp_path / "positions.csv").write_text(
        "Series;Latitude;Longitude\ns1;51,05;3,7\ns2;;\ns3;50,125;-4,25\n"
    )
    assert feed_of(make_project(**SITE)).positions == {"s1": (51.05, 3.7), "s3": (50.125, -4.25)}


@pytest.mark.parametrize(
    ("row", "message"),
    [("s2,151,4", "line 3: that is not a latitude"), ("s1,52,4", 'line 3: "s1" has a second position')],
)
def test_faulty_position_is_refused_with_its_line(make_project, tmp_path, row, message):
    (tmp_path / "positions.csv").write_text(f"series,latitude,longitude\ns1,51,4\n{row}\n")
    with pytest.raises(InputError, match=message):
        feed_of(make_project(**SITE))


def test_districts_share_counts_only_what_was_known_when_the_month_began(make_project, tmp_path):
    (tmp_path / "positions.csv").write_text("series,latitude,longitude\ns1,51,4\n")
    districts = {"metered": HERE | {"series": "home*"}, "estimated": HERE | {"yearly_kwh": 8766}}
    project = make_project(**SITE, timezone="UTC", districts=districts)
    times = pd.to_datetime(["2024-01-10", "2024-02-10"], utc=True)
    with project.warehouse.transaction() as db:
        db.execute("insert into core_series (series, kind, role) values ('home1', 'demand', 'measured')")
        rows = {
            "series": "home1",
            "quantity": "power",
            "starts_at": times,
            "known_at": times,
            "value": [1, 5],
        }
        insert(db, "core_readings", pd.DataFrame(rows))
    february, march = (pd.Timestamp(day, tz="UTC").timestamp() for day in ("2024-02-01", "2024-03-01"))
    assert feed_of(project).shares == {0: (0, 1), february: (0.5, 0.5), march: (0.75, 0.25)}
