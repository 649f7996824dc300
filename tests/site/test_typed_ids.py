from datetime import date

import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.plan.variants import Variant, tariff_change
from energy_pipeline.quality.operator_periods import read_corrections, read_stops
from energy_pipeline.site.loading import load_site
from tests.ingest.drafting import read_source

IDS = [
    *("1.10", "12:30", "0012", "NO", "1e3", "1.0e+3", "0x1F", "0b11", "1_000", "+49", ".5", ".inf"),
    *("2024-01-01", "2024-13-45", "on", "Yes", "true", "=", "null", "NULL"),
]
SITE = """\
name: <id>
timezone: UTC
step: 1h
readings:
  - files: <id>
    time: {column: [<id>]}
    values: [{column: <id>, where: {<id>: <id>}, series: <id>, unit: kW}]
weather:
  - files: [<id>]
    values: [{column: t, place: <id>, quantity: <id>}]
corrections: <id>
maintenance: [<id>]
series:
  <id>: {kind: demand}
  air: {kind: sensor}
positions: p.csv
districts: {<id>: {position: [50, 4], series: <id>}}
community:
  sharing: pro_rata
  members:
    <id>: [{series: <id>, to: 2024-01-31}, {series: [<id>], from: 2024-02-01}]
"""
PLAIN = """\
name: T
timezone: UTC
step: 1h
series: {"*": {kind: demand}}
readings:
  - &source {files: m.csv, sheet: null, values: [{column: kw, series: a, place: null}]}
"""


def load(folder, text):
    (folder / "site.yaml").write_text(text)
    return load_site(folder)


@pytest.mark.parametrize("typed", IDS)
def test_an_id_means_the_same_with_and_without_quotes(tmp_path, typed):
    site = load(tmp_path, SITE.replace("<id>", typed))
    assert site == load(tmp_path, SITE.replace("<id>", f'"{typed}"'))
    assert site.community.terms[0].series == (typed,)


def test_one_alias_can_be_text_here_and_a_number_there(tmp_path):
    second = "  - {<<: [*source, {encoding: 1252}], sheet: &n 1.10}\ntariff: {import: *n}\n"
    site = load(tmp_path, PLAIN + second)
    assert [source.sheet for source in site.readings] == [None, "1.10"]
    assert (site.tariff.import_[0].price, site.readings[0].values[0].place) == (1.1, None)


def test_numbers_switches_days_and_times_keep_their_meaning(tmp_path):
    tariff = """
tariff:
  import: [{spot: 1, months: [1, 02], from: 2024-03-01}, {price: 0.30}]
  spot: {files: s.csv, column: 1.10, per: MWh, published: 12:30}
"""
    site = load(tmp_path, f"{PLAIN}open_meteo: off\nlatitude: 50\nlongitude: -010\nstart: 2024-01-01{tariff}")
    line, spot = site.tariff.import_[0], site.tariff.spot
    assert (site.open_meteo, site.longitude, site.start) == (None, -10, "2024-01")
    assert (line.months, line.first_day) == ((1, 2), date(2024, 3, 1))
    assert (spot.column, spot.published) == ("1.10", 750)
    (tmp_path / "other.yaml").write_text(tariff)
    assert tariff_change(site, tmp_path / "other.yaml").apply(Variant(site)).site.tariff == site.tariff


@pytest.mark.parametrize("ids", [IDS[:-1], ["1.1", "1.10"], ["12:30", "12:31"], ["2024-01-01", "2024-01-02"]])
def test_ids_in_meter_files_read_back_from_a_draft(tmp_path, ids):
    times = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")
    rows = [(time, name, kw + time.hour % 2) for time in times for kw, name in enumerate(ids)]
    pd.DataFrame(rows, columns=["start", "meter", "Power (kW)"]).to_csv(tmp_path / "m.csv", index=False)
    drafted = CliRunner().invoke(main, ["init", str(tmp_path), "--timezone", "UTC"])
    assert drafted.exit_code == 0, drafted.output
    site = load_site(tmp_path)
    [source] = site.readings
    lowest = read_source(site, source).groupby("name")["value"].min()
    assert lowest.to_dict() == {name: kw for kw, name in enumerate(ids)}


def test_ids_that_a_value_excludes_stay_text(tmp_path):
    value = "{column: kw, place: '{meter}', where: {meter: {not: [1.10, 0012]}}}"
    site = load(tmp_path, PLAIN + f"weather: [{{files: w.csv, values: [{value}]}}]\n")
    assert site.weather[0].values[0].where["meter"].texts == ("1.10", "0012")


def test_ids_in_the_operators_files_stay_text(tmp_path):
    (tmp_path / "c.csv").write_text("series,from,to\n" + "".join(f"{i},2024-01-01,2024-01-02\n" for i in IDS))
    site = load(tmp_path, PLAIN + "corrections: c.csv\nmaintenance: c.csv\n")
    assert [line.series for line in read_corrections(site)] == IDS
    assert [line.series for line in read_stops(site)] == IDS
