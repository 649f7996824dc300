import pandas as pd
import pytest

from energy_pipeline.demo import write_demo_site
from energy_pipeline.demo.climate import weather
from energy_pipeline.errors import InputError
from energy_pipeline.site.loading import load_site

NOW = pd.Timestamp("2025-05-14 09:20", tz="Europe/Berlin")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_demo_site(folder, NOW)
    return folder


def test_site_file_is_valid_and_says_that_it_is_simulated(folder):
    assert "simulated" in load_site(folder).name


@pytest.mark.parametrize("name", ["meters.csv", "solar.csv", "turbine.csv", "weather.csv"])
def test_writing_later_moves_the_window_and_changes_no_value(folder, tmp_path, name):
    write_demo_site(tmp_path, NOW + pd.Timedelta(days=40, hours=7))
    before, after = ((f / name).read_text().splitlines()[1:] for f in (folder, tmp_path))
    overlap = before[before.index(after[0]) :]
    assert len(overlap) > len(before) / 2
    assert after[: len(overlap)] == overlap


def test_readings_end_with_the_last_whole_hour_and_weather_reaches_beyond(folder):
    assert pd.read_csv(folder / "meters.csv")["hour_ending"].iloc[-1] == "2025-05-14 09:00:00+02:00"
    last = pd.read_csv(folder / "weather.csv").iloc[-1]
    assert (last["issued"], last["lead_hours"]) == ("2025-05-14 00:00", 72)


def test_weather_errors_grow_with_the_lead(folder):
    runs = pd.read_csv(folder / "weather.csv")
    times = pd.to_datetime(runs["issued"], utc=True) + pd.to_timedelta(runs["lead_hours"], unit="h")
    error = (runs["temperature"] - weather(pd.DatetimeIndex(times))["temperature"].to_numpy()).abs()
    first, second, third = (error[runs["lead_hours"] // 24 == day].mean() for day in range(3))
    assert first < second < third < 2


def test_school_rests_at_weekends_and_its_roof_at_night(folder):
    school = pd.read_csv(folder / "meters.csv", index_col=0)["school"]
    weekend = pd.to_datetime(school.index, utc=True).day_of_week >= 5
    assert school[weekend].mean() < 0.7 * school[~weekend].mean()
    roof = pd.read_csv(folder / "solar.csv", index_col=0, parse_dates=True)["power_kw"]
    assert roof.between_time("21:00", "02:00").eq(0).all()
    assert roof.between_time("10:00", "12:00").gt(0).all()


def test_a_folder_is_written_again_only_if_it_is_the_demos_own(folder, tmp_path):
    write_demo_site(folder, NOW)
    (tmp_path / "meters.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        write_demo_site(tmp_path, NOW)
    assert (tmp_path / "meters.csv").read_text() == "mine"
