import pandas as pd
import pytest

from energy_pipeline.project import Project
from energy_pipeline.quality.weather import update_weather
from energy_pipeline.steps import update_data


@pytest.fixture(scope="module")
def plymouth(shared, tmp_path_factory):
    project = Project.open(shared / "sites/plymouth", tmp_path_factory.mktemp("home"))
    update_data(project)
    update_weather(project)
    return project


def test_readings_and_weather_agree_with_an_independent_preparation(plymouth):
    expected = pd.read_parquet(plymouth.site.folder / "clean.parquet").astype(float)
    rows = plymouth.warehouse.frame("""
        select series, starts_at, value from core_readings
        union all select place || '|' || quantity, starts_at, value from core_weather
    """)
    found = rows.pivot(index="starts_at", columns="series", values="value").reindex_like(expected)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


def test_the_substations_known_faults_are_masked_and_little_else(plymouth):
    masked = plymouth.warehouse.frame("""
        select distinct strftime(starts_at, '%Y-%m-%d') as day from core_readings
        where series = 'substation' and mask_reason is not null
    """)
    assert {"2018-05-08", "2018-05-09", "2018-05-10", "2018-05-11", "2018-11-04"} <= set(masked.day)
    assert len(masked) < 10
