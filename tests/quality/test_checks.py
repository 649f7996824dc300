import dagster as dg
import numpy as np
import pandas as pd
import pytest
from numpy import nan

from energy_pipeline.defs.assets.checks import assets
from energy_pipeline.errors import InputError
from energy_pipeline.quality.checks import expectations
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.web.sections import draw

VARIED = np.random.default_rng(0).uniform(2, 4, 24 * 14)


def failures(site, at=None):
    return {
        outcome.check.name: dict(outcome.failures)
        for outcome in run_checks(site.project, at)
        if outcome.failed
    }


def materialize(site):
    return dg.materialize(
        assets(site.project.site, None), resources={"project": site.project}, raise_on_error=False
    )


def test_each_check_fails_for_its_own_fault_alone(bench):
    rated = {"kind": "demand", "capacity_kw": 5}
    site = bench(series={"small": rated, "large": rated, "barn": rated, "m_*": {"kind": "demand"}})
    days = np.arange(len(VARIED)) // 24
    series = {
        "m_sound": VARIED,
        "stray": VARIED,
        "small": VARIED / 1000,
        "large": np.where(days == 3, 9, VARIED),
        "m_changed": np.where(days < 8, VARIED, VARIED / 1000),
        "m_holed": np.where(days == 3, nan, VARIED),
        "m_silent": VARIED[days < 11],
        "m_twice": VARIED,
    }
    site.put(
        *(site.rows(values, series=name) for name, values in series.items()), site.rows([3], series="m_twice")
    )

    found = failures(site)
    assert {check: set(rows) for check, rows in found.items()} == {
        "schema": {"stray", "barn"},
        "unique_stamps": {"m_twice"},
        "completeness": {"m_holed"},
        "range": {"large"},
        "units": {"small", "m_changed"},
        "freshness": {"m_silent"},
    }
    assert "factor near 1000" in found["units"]["small"]
    assert "From about 2024-06-11 its values fall" in found["units"]["m_changed"]
    assert found["completeness"]["m_holed"].startswith(
        "24 of 336 intervals (7%) have no reading. Missing: 2024-06-06 02:00 to 2024-06-07 02:00 (meter.csv, "
    )
    with site.project.warehouse.reading() as db:
        assert "24 of 336 intervals" in draw("checks", db, site.project.site)


def test_repeated_rows_are_told_once_for_each_series(bench):
    site = bench(series={"t*": {"kind": "demand"}})
    rows = [
        site.rows(values, series=f"t{i}", quantity=quantity)
        for values in ([1, 2, 3], [4, 5])
        for i in range(7)
        for quantity in ("power", "temperature")
    ]
    site.put(*rows)
    [outcome] = [outcome for outcome in run_checks(site.project) if outcome.failed]
    assert [finding.subject for finding in outcome.findings] == [f"t{i}" for i in range(7)]
    assert outcome.findings[0].cause.startswith("2 rows have the same time as a later row")
    assert "2 at 2024-06-03 03:00 (meter.csv, line 1)" in outcome.findings[0].cause


def test_series_that_site_yaml_does_not_list_is_named_with_the_nearest_key(bench):
    site = bench()
    assert 'Did you mean "home"' in failures(site.put(site.rows([1, 2], series="hom")))["schema"]["hom"]
    neighbour = failures(site.put(site.rows([1, 2]), site.rows([1, 2], series="home2")))["schema"]["home2"]
    assert "new meter in meter.csv" in neighbour and "Did you mean" not in neighbour


def test_the_batterys_own_series_needs_no_entry(bench):
    site = bench(
        plan={"forecast": "day_ahead", "battery": {"capacity_kwh": 9, "power_kw": 3, "series": "store"}}
    )
    assert failures(site.put(site.rows([1, 2]), site.rows([50, 60], series="store", quantity="charge"))) == {}


def test_balance_names_the_intervals_that_are_over_one_percent_off(bench):
    site = bench(balance=True, series={"home": {"kind": "demand"}, "diesel": {"kind": "generation"}})
    site.put(site.rows([101, 102, 99, nan, 50]), site.rows([100] * 5, series="diesel"))
    assert set(failures(site)["balance"]) == {"2024-06-03 03:00", "2024-06-03 06:00"}


def test_balance_needs_both_sides(bench):
    with pytest.raises(InputError, match="balance needs a series of kind solar or wind or generation"):
        bench(balance={"tolerance": 0.02})


def test_a_late_source_names_the_local_end_of_its_last_reading(bench):
    site = bench()
    midnight = pd.Timestamp("2024-06-03", tz=site.project.site.timezone).tz_convert("UTC")
    found = failures(site.put(site.rows(VARIED[:24], start=midnight)), midnight + pd.Timedelta("60h"))
    assert found["freshness"]["home"].startswith("The last reading in meter.csv ends at 2024-06-04 00:00")


def test_a_live_run_finds_that_all_meters_are_late_until_they_report(bench):
    site = bench()
    at = site.start + pd.Timedelta("30h")
    assert set(failures(site.put(site.rows([1, 2])), at)) == {"freshness"}
    assert failures(site.put(site.rows(VARIED[:29])), at) == {}
    assert site.project.warehouse.frame("from log_warnings").empty


def test_unchanged_readings_are_not_validated_again(bench, monkeypatch):
    site = bench()
    first = failures(site.put(site.rows([1, -2])))
    monkeypatch.delattr(expectations, "_context")
    assert failures(site) == first
    assert set(first) == {"range"}


def test_a_fault_that_goes_on_standing_does_not_load_great_expectations_again(bench, monkeypatch):
    site = bench()
    values = np.where(np.arange(len(VARIED)) // 24 == 3, nan, VARIED)
    values[5] = -2
    rows = site.rows(values), site.rows([1, 2], series="stray")
    first = failures(site.put(*rows))
    monkeypatch.delattr(expectations, "_context")
    site.put(site.rows([3], start=site.start + pd.Timedelta(days=14)), path="later.csv")
    assert failures(site).keys() == first.keys() == {"range", "completeness", "schema"}


def test_a_doubtful_meter_warns_in_dagster_with_its_failing_rows(bench):
    site = bench()
    result = materialize(site.put(site.rows([1, -2])))
    [failed] = [check for check in result.get_asset_check_evaluations() if not check.passed]
    assert result.success
    assert (failed.check_name, failed.severity) == ("range", dg.AssetCheckSeverity.WARN)
    assert failed.metadata["failing_rows"].records[0].data["subject"] == "home"
    assert [row.data["value"] for row in failed.metadata["latest_impossible_values"].records] == [-2.0]


def test_a_source_without_a_whole_interval_stops_the_run(bench):
    site = bench()
    result = materialize(site.put(site.rows([1], "15min")))
    assert not result.success
    assert "meter.csv: No interval" in result.failure_data_for_node("check_readings").error.to_string()
    with pytest.raises(InputError, match="No interval"):
        update_readings(site.project)


def test_the_masks_are_those_readings_that_the_range_check_failed(bench):
    site = bench(series={"*": {"kind": "demand", "capacity_kw": 5}})
    values = np.where(np.arange(3000) % 2, 9, 1.0)  # more failures than Great Expectations lists by default
    run_checks(site.put(site.rows([1, 2], series="a"), site.rows(values, series="b")).project)
    failed = site.project.warehouse.frame("from core_impossible_values order by starts_at")
    assert (len(failed), set(failed.series), set(failed.highest)) == (1500, {"b"}, {6.0})

    with site.project.warehouse.transaction() as db:
        db.execute("delete from core_impossible_values where starts_at > ?", [failed.starts_at[1]])
    masked = site.readings("b").query("mask_reason == 'impossible'")
    assert list(masked.starts_at) == list(failed.starts_at[:2])


def test_a_correction_clears_the_findings_of_its_period(bench):
    site = bench(timezone="UTC", corrections="fix.csv").write("fix.csv", "series,from,to,value\n")
    assert set(failures(site.put(site.rows([1, -2, nan, 1])))) == {"range", "completeness"}
    site.write("fix.csv", "series,from,to,value\nhome,2024-06-03 01:00,2024-06-03 03:00,1\n")
    assert failures(site) == {}


def test_overlapping_rows_conflict_only_where_their_values_differ(bench):
    site = bench()
    shifted = site.rows([1, 7], "30min", start=site.start + pd.Timedelta("45min"))
    site.put(site.rows([1, 1, 3]), path="a.csv").put(site.rows([1, 1, 3]), shifted, path="b.csv")
    assert failures(site)["unique_stamps"]["home"].startswith("1 row has")
