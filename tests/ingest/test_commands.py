import json

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from tests.ingest.drafting import run

RANDOM = np.random.default_rng(3)
BERLIN = ("--timezone", "Europe/Berlin")


def write(path, first, days, spelling="%Y-%m-%d %H:%M", **columns):
    """Hourly rows on Berlin's clock. Each column is a function of the hour of the day."""
    times = pd.date_range(first, periods=24 * days, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({name: make(times.hour.to_numpy()) for name, make in columns.items()}).round(3)
    frame.set_axis(times.strftime(spelling)).to_csv(path, index_label="time")
    return frame.sum()


def load(hours):
    return RANDOM.uniform(0.2, 2, len(hours))


def sun(hours):
    return np.clip(5 - np.abs(hours - 12), 0, None) * RANDOM.uniform(0.5, 1, len(hours))


def totals(folder):
    project = Project.open(folder)
    ingest(project)
    query = "select series, sum(value) from raw_readings group by series"
    return dict(project.warehouse.frame(query).to_numpy().tolist())


def test_read_prints_json_to_stdout_and_warnings_to_stderr(tmp_path):
    sums = write(tmp_path / "m.csv", "2024-05-01 06:00", 2, load_kw=load)
    result = run("read", tmp_path / "m.csv", "--json")
    expected = {"channel": "load_kw", "intervals": 48, "first_start": "2024-05-01T06:00:00Z"}
    assert json.loads(result.stdout) == [expected | {"total_kwh": pytest.approx(sums["load_kw"])}]
    assert "UTC is assumed" in result.stderr
    assert "start or end" in result.stderr


def test_read_shows_span_step_unit_and_total(tmp_path):
    write(tmp_path / "m.csv", "2024-05-01", 2, use_wh=lambda hours: 500 + 1000 * (hours % 2))
    row = run("read", tmp_path / "m.csv", *BERLIN).stdout.splitlines()[-1]
    assert " ".join(row.split()) == "use_wh energy, Wh 1h 48 2024-05-01 00:00 2024-05-03 00:00 0.0% 48.000"


@pytest.mark.parametrize(
    ("first", "column", "flag"), [("2024-10-26", "load_kw", "--timezone"), ("2024-05-01", "value", "--unit")]
)
def test_read_fails_on_an_ambiguity_that_changes_the_total(tmp_path, first, column, flag):
    write(tmp_path / "m.csv", first, 3, **{column: load})
    result = run("read", tmp_path / "m.csv", "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert flag in result.stderr


def test_init_joins_downloads_of_one_meter_and_keeps_meters_apart(tmp_path):
    april = write(tmp_path / "house_2024-04.csv", "2024-04-01", 30, "%d/%m/%Y %H:%M", kWh=load)
    may = write(tmp_path / "house_2024-05.csv", "2024-05-01", 1, "%d/%m/%Y %H:%M", kWh=load)
    barn = write(tmp_path / "barn.csv", "2024-04-01", 30, "%d/%m/%Y %H:%M", kWh=load)
    roof = write(tmp_path / "roof.csv", "2024-04-01", 30, power_kw=sun)
    write(tmp_path / "station.csv", "2024-04-01", 30, **{"Temperature (°C)": load})
    (tmp_path / "notes.txt").write_text("Ask about the tariff.")

    result = run("init", tmp_path, *BERLIN, "--latitude", 52.5, "--longitude", 10)
    assert result.stdout.endswith(f"energy-pipeline backfill {tmp_path} --from 2024-04 --to 2024-04\n")
    expected = {"house": april["kWh"] + may["kWh"], "barn": barn["kWh"], "roof": roof["power_kw"]}
    assert totals(tmp_path) == pytest.approx(expected)
    site = Project.open(tmp_path).site
    assert {name: entry.kind for name, entry in site.series.items()} == {
        "house": "demand",
        "barn": "demand",
        "roof": "solar",
    }
    assert ("house_*.csv",) in [source.files for source in site.readings]
    assert site.weather[0].values[0].quantity == "temperature"
    assert (site.longitude, site.open_meteo, site.forecasts["day_ahead"].horizon) == (10, None, "tomorrow")

    site.file.write_text(
        site.file.read_text(encoding="utf-8").replace("# open_meteo", "open_meteo"), encoding="utf-8"
    )
    assert Project.open(tmp_path).site.open_meteo


def test_init_counts_no_energy_twice(tmp_path):
    kw = load(range(72)).round(3)
    columns = {"Load: {all} [kW]": kw, "Counter #1 [kWh]": 900 + np.cumsum(kw) - kw, "L1 [kW]": kw / 3}
    write(
        tmp_path / "m.csv",
        "2024-05-01",
        3,
        **{name: lambda _, v=values: v for name, values in columns.items()},
    )
    run("init", tmp_path, *BERLIN)
    assert totals(tmp_path) == pytest.approx({"demand": kw[:-1].sum()})


def test_init_asks_for_what_it_cannot_know(tmp_path):
    sums = write(tmp_path / "m.csv", "2024-05-01", 3, value=load)
    assert "--unit" in run("init", tmp_path).stderr
    assert not (tmp_path / "site.yaml").exists()
    run("init", tmp_path, input="MW\nEurope/Oslo\n")
    assert Project.open(tmp_path).site.timezone == "Europe/Oslo"
    assert totals(tmp_path) == pytest.approx({"demand": 1000 * sums["value"]})


def test_init_keeps_an_existing_site_file(tmp_path):
    write(tmp_path / "m.csv", "2024-05-01", 3, load_kw=load)
    (tmp_path / "site.yaml").write_text("mine")
    assert "--force" in run("init", tmp_path, *BERLIN).stderr
    assert (tmp_path / "site.yaml").read_text() == "mine"
