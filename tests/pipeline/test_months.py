"""What Dagster's UI says of each month is true."""

import pandas as pd
import pytest

from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.defs.launch import backfill, launch, run
from energy_pipeline.defs.runs import issue_tags
from energy_pipeline.errors import InputError
from energy_pipeline.site.clock import Month
from tests.made_up import demand, hours, utc, write_site

TIMES = hours("2023-09-01", "2024-01-05")
READINGS = pd.DataFrame({"home": demand(TIMES)}, TIMES)
OCTOBER, NOVEMBER, DECEMBER = Month(2023, 10), Month(2023, 11), Month(2023, 12)


def test_changed_readings_make_the_later_models_stale_and_not_the_earlier_ones(tmp_path, ui_of):
    ui = ui_of(project := write_site(tmp_path / "site", READINGS, effort="fast"))
    backfill(project, OCTOBER, DECEMBER)
    months = "2023-10", "2023-11", "2023-12"

    def stale():
        assets = "core_clusters", "core_models", "out_forecasts"
        found = {asset: zip(months, ui.staleness(asset, *months), strict=True) for asset in assets}
        return {asset: [month for month, status in own if status != "FRESH"] for asset, own in found.items()}

    def refresh(readings):
        write_site(tmp_path / "site", readings, effort="fast")
        build_definitions(project).resolve_job_def("refresh").execute_in_process(instance=ui.instance)

    changed = READINGS.copy()
    changed.loc["2024-01-03", "home"] += 1
    refresh(changed)
    assert not any(stale().values())

    changed.loc["2023-11-10":"2023-11-20", "home"] += 2
    before = ui.metadata("out_metrics", "2023-11")["nrmse: home, day_ahead"].value
    refresh(changed)
    assert stale() == {
        "core_clusters": ["2023-12"],
        "core_models": ["2023-12"],
        "out_forecasts": list(months[1:]),
    }
    [after] = project.warehouse.frame("from out_metrics where month = '2023-11-01' and series = 'home'").nrmse
    assert before < after == ui.metadata("out_metrics", "2023-11")["nrmse: home, day_ahead"].value

    run(project, utc("2023-11-05 12:00"))
    assert stale()["out_forecasts"] == list(months[1:])
    backfill(project, NOVEMBER, DECEMBER)
    assert not any(stale().values())


def test_a_month_is_green_only_when_complete_and_a_failed_issue_leaves_it_green(tmp_path, ui_of):
    forecasts = {
        name: {"issue": f"0 12 {day} * *", "horizon": "6h"} for name, day in (("a", "1,9"), ("b", "5"))
    }
    keys = {"effort": "fast", "forecasts": forecasts, "plan": {"forecast": "a"}}
    ui = ui_of(project := write_site(tmp_path / "site", READINGS, **keys))
    green = {("2023-10", "2023-10"): "MATERIALIZED"}

    def statuses():
        return [ui.statuses(asset) for asset in ("out_forecasts", "out_plans", "out_metrics")]

    run(project, utc("2023-10-06"))
    assert (ui.statuses("core_models"), statuses()) == (green, [{}] * 3)
    backfill(project, NOVEMBER, NOVEMBER, forecast="b")
    assert ui.statuses("out_forecasts") == {}
    launch(project, OCTOBER, OCTOBER, issue_tags(utc("2023-10-10"), live=True))
    assert statuses() == [green] * 3
    assert ui.staleness("out_forecasts", "2023-10") == ["FRESH"]

    (project.site.folder / "meters.csv").write_text("when,what\nnow,1\n")
    with pytest.raises(InputError):
        run(project, utc("2023-10-06"))
    assert ui.instance.get_runs(limit=1)[0].is_failure
    assert statuses() == [green] * 3
