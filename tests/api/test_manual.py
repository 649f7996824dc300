"""The examples of docs/python.md, run in their order on made-up data."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import energy_pipeline as ep
from energy_pipeline.cli.main import main
from tests.made_up import demand, hours, temperature, write_site

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
TIMES = hours("2024-01-15", "2024-02-06")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def test_the_page_lists_just_what_is_public():
    table = PAGE.partition("## What is public")[2].partition("\n## ")[0]
    assert set(re.findall(r"`ep\.(\w+)`", table)) == set(ep.__all__)


def test_the_examples_run(install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quarters = pd.date_range("2024-01-15", "2024-02-06", freq="15min", inclusive="left", name="Start")
    kwh = pd.Series(
        demand(quarters.tz_localize("Europe/Vienna")).round(2) / 4, quarters, name="Consumption (kWh)"
    )
    kwh.to_csv("export.csv")
    weather_times = hours("2024-01-14", "2024-02-10")
    pd.DataFrame({"temperature": temperature(weather_times)}, weather_times).to_csv("weather.csv")
    write_site(tmp_path / "mysite", pd.DataFrame({"home": demand(TIMES)}, TIMES), models=["hourly_mean"])
    [module] = [block for block in blocks("python") if block.startswith("# my_models.py")]
    [entry_points] = map(tomllib.loads, blocks("toml"))
    install("my_models", module, entry_points["project"]["entry-points"]["energy_pipeline.models"])

    made = {}
    for block in blocks("python"):
        if block != module:
            exec(block, made)
    [command] = blocks("sh")
    compared = CliRunner().invoke(main, [*shlex.split(command)[1:], "--model=hourly_mean", "--json"])

    assert made["kwh"] == pytest.approx(kwh.sum())
    assert [len(made["tomorrow"]), len(made["two_days"])] == [96, 192]
    assert list(made["scores"].index) == ["naive", "linear", "Pipeline"]
    assert list(made["plugin_scores"].index) == ["extra_trees", "hourly_mean"]
    scores = pd.DataFrame(json.loads(compared.stdout)).set_index(["model", "series"]).loc["hourly_mean"]
    backfilled = made["metrics"].set_index("series")
    pd.testing.assert_frame_equal(scores[["nrmse", "mase"]], backfilled[["nrmse", "mase"]])
    assert "the mean of each hour" in Path("mysite/.energy-pipeline/report.html").read_text().lower()
