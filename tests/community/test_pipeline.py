import numpy as np
import pandas as pd
from click.testing import CliRunner
from pytest import approx

from energy_pipeline.cli.main import main


def test_backfill_bills_a_month_and_a_late_file_becomes_a_correction(community_project, tmp_path):
    def call(command, *options):
        result = CliRunner().invoke(main, [command, str(tmp_path), *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output

    values = [{"column": name, "series": name, "unit": "kW"} for name in ("home", "mill")]
    project = community_project(
        {"ash": {"series": ["home"], "key": 1}, "farm": {"series": ["mill"]}},
        readings=[{"files": "*.csv", "time": {"column": "time", "marks": "start"}, "values": values}],
        series={"home": {"kind": "demand"}, "mill": {"kind": "generation"}},
        forecasts={"next": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
        market={"forecast": "next"},
        effort="fast",
    )
    hours = pd.date_range("2024-01-26", "2024-02-01 23:00", freq="h", name="time")
    meters = pd.DataFrame(
        np.random.default_rng(0).uniform(1, 2, (len(hours), 2)), hours, ["home", "mill"]
    ).round(3)
    meters.drop(meters.loc["2024-01-30"].index).to_csv(tmp_path / "first.csv")
    call("backfill", "--from", "2024-01", "--to", "2024-01")
    call("close-month", "--month", "2024-01")
    closed = project.warehouse.frame("from closed_statements order by member")
    assert closed["estimated_intervals"].tolist() == [24, 24]

    meters.loc["2024-01-30"].to_csv(tmp_path / "late.csv")
    call("backfill", "--from", "2024-01", "--to", "2024-01")
    pd.testing.assert_frame_equal(project.warehouse.frame("from closed_statements order by member"), closed)
    corrections = project.warehouse.frame("from stg_corrections order by member")
    shared = meters.loc["2024-01"].min(axis=1).sum()
    assert closed["received_kwh"][0] + corrections["received_kwh"][0] == approx(shared)
    market = project.warehouse.frame("from out_market where supply = 'actual' and month = '2024-01-01'")
    assert market["bought_kwh"].sum() == approx(market["sold_kwh"].sum())
    assert market["bought_kwh"].sum() > 0
