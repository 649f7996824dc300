"""What Dagster's UI loads."""

import runpy

import dagster as dg


def test_with_no_site_named_the_demo_is_written_and_all_its_jobs_load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ENERGY_PIPELINE_SITE", raising=False)
    monkeypatch.delenv("ENERGY_PIPELINE_HOME", raising=False)
    defs = runpy.run_module("energy_pipeline.definitions")["defs"]

    dg.Definitions.validate_loadable(defs)
    refreshed = defs.resolve_job_def("refresh").asset_layer.executable_asset_keys
    assert dg.AssetKey("out_statements") in refreshed
    assert dg.AssetKey("out_forecasts") not in refreshed
    assert [spec.key for spec in defs.resolve_all_asset_specs() if not spec.description] == []
