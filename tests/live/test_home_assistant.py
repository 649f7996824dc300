import numpy as np
import pandas as pd
import pytest

from energy_pipeline.ingest.forgetting import forget
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from tests.ingest.drafting import run
from tests.live.stored import findings, readings, stored_anywhere

END = pd.Timestamp.now("UTC").floor("h")
DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
TIMES = pd.date_range(END - 45 * DAY, END, freq="5min", inclusive="left")
KW = pd.Series(np.random.default_rng(0).uniform(1, 3, len(TIMES)), TIMES)
ROOF = {"entity": "sensor.roof", "series": "roof"}


def total(kw):
    return 70_000 + (kw / 12).cumsum()


@pytest.fixture
def site_with(make_project, home_assistant):
    def make(*values, **keys):
        source = {
            "home_assistant": {"url": home_assistant.url, "token": "$HA_TOKEN"} | keys,
            "values": list(values),
        }
        return make_project(readings=[source], series={"*": {"kind": "net"}}, step="15min")

    return make


def days_pass(project):
    with Inbox.opened(project.home) as inbox, inbox.transaction() as db:
        db.execute("delete from notes")


@pytest.mark.parametrize("is_sum", [True, False])
def test_the_history_is_hourly_and_the_last_days_have_their_quarter_hours(site_with, home_assistant, is_sum):
    (home_assistant.sums if is_sum else home_assistant.means)["sensor.roof"] = total(KW) if is_sum else KW
    found = readings(project := site_with(ROOF), "roof")
    old, recent = slice(END - 44 * DAY, END - 11 * DAY), slice(END - 9 * DAY, END)
    hourly = KW.resample("h").transform("mean").resample("15min").mean()
    assert found[old].to_numpy() == pytest.approx(hourly[old].to_numpy())
    assert found[recent].to_numpy() == pytest.approx(KW.resample("15min").mean()[recent].to_numpy())
    assert found.sum() / 4 == pytest.approx(KW[12 * is_sum :].sum() / 12)  # a first rise counts from 0
    assert (findings(project, "unique_stamps"), stored_anywhere(project, home_assistant.token)) == ([], [])


def test_later_polls_add_only_what_is_new_and_no_hour_flattens_its_quarters(site_with, home_assistant):
    home_assistant.sums["sensor.roof"] = total(KW)[:-36]
    ingest(project := site_with(ROOF))
    home_assistant.sums["sensor.roof"], home_assistant.purged_before = total(KW), END - DAY
    days_pass(project)
    found = readings(project, "roof")[END - 9 * DAY :]
    assert found.to_numpy() == pytest.approx(KW.resample("15min").mean()[END - 9 * DAY :].to_numpy())
    ingest(project)
    assert project.warehouse.frame("from raw_deliveries order by delivery").row_count.tolist()[1:] == [36]


@pytest.mark.parametrize("days_ago", [3, 20])
def test_the_energy_of_missing_rows_is_spread_over_their_time(site_with, home_assistant, days_ago):
    gap = (END - days_ago * DAY <= TIMES) & (END - days_ago * DAY + 5 * HOUR > TIMES)
    home_assistant.sums["sensor.roof"] = total(KW)[~gap]
    found = readings(project := site_with(ROOF), "roof")
    assert (found.sum() / 4, found.max() < 3) == (pytest.approx(KW[12:].sum() / 12), True)
    assert readings(project, "roof", column="estimated")[TIMES[gap][::3]].all()


def test_a_sum_that_an_admin_adjusts_is_corrected(site_with, home_assistant):
    home_assistant.sums["sensor.roof"] = total(KW + 9000 * (TIMES == END - 2 * DAY))
    ingest(project := site_with(ROOF))
    home_assistant.sums["sensor.roof"] = total(KW)
    days_pass(project)
    assert readings(project, "roof").sum() / 4 == pytest.approx(KW[12:].sum() / 12)


def test_a_poll_that_hangs_is_a_finding_and_the_next_carries_on(site_with, home_assistant):
    home_assistant.sums["sensor.roof"], home_assistant.hangs_after = total(KW), 4
    project = site_with(ROOF, timeout="2s")
    assert 0 < len(readings(project, "roof")) < 31 * 96
    assert "did not answer" in findings(project, "source_failed")[0].cause
    home_assistant.hangs_after = None
    assert readings(project, "roof").sum() / 4 == pytest.approx(KW[12:].sum() / 12)
    assert findings(project, "source_failed") == []


def test_a_wrong_token_or_entity_is_a_finding_and_the_others_go_on(site_with, home_assistant):
    home_assistant.sums["sensor.roof"] = total(KW)[-100:]
    ingest(project := site_with(ROOF, token="wrong"))
    assert "refused the token" in findings(project, "source_failed")[0].cause
    project = site_with(ROOF, {"entity": "sensor.none", "series": "none"})
    assert len(readings(project, "roof"))
    assert ["sensor.none has no statistics" in each.cause for each in findings(project, "source_failed")] == [
        True
    ]
    assert "sensor.none has no statistics" in run("sources", project.site.folder).stdout


def test_a_new_warehouse_gets_the_whole_history_again(site_with, home_assistant):
    home_assistant.sums["sensor.roof"] = total(KW)
    before = readings(project := site_with(ROOF), "roof")
    project.warehouse.path.unlink()
    assert readings(project, "roof").equals(before)


@pytest.mark.parametrize("has_lists", [True, False], ids=["earlier release", "later release"])
def test_init_drafts_the_homes_demand_from_the_energy_dashboard(tmp_path, home_assistant, has_lists):
    sun = 5 * pd.Series(np.sin(np.pi * (TIMES.hour - 6) / 12), TIMES).clip(0)
    battery = pd.Series((TIMES.hour == 12) * 1.0 - (TIMES.hour == 20) * 0.8, TIMES)
    grid = KW + battery - sun
    flows = {"in": grid, "out": -grid, "pv": sun, "charge": battery, "discharge": -battery, "oven": KW / 9}
    home_assistant.sums = {f"sensor.{name}": total(kw.clip(0)) for name, kw in flows.items()}
    bought, sold = {"stat_energy_from": "sensor.in"}, {"stat_energy_to": "sensor.out"}
    home_assistant.preferences = {
        "energy_sources": [
            {"type": "grid"} | ({"flow_from": [bought], "flow_to": [sold]} if has_lists else bought | sold),
            {"type": "solar", "stat_energy_from": "sensor.pv"},
            {"type": "battery", "stat_energy_from": "sensor.discharge", "stat_energy_to": "sensor.charge"},
            {"type": "gas", "stat_energy_from": "sensor.gas"},
        ],
        "device_consumption": [{"stat_consumption": "sensor.oven"}],
    }
    result = run("init", tmp_path / "new", "--home-assistant", home_assistant.url)
    assert (result.exit_code, "sensor.oven" in result.stdout) == (0, True)
    project = Project.open(tmp_path / "new")
    assert (project.site.timezone, project.site.latitude, project.site.country) == (
        "Europe/Vienna",
        48.2,
        "AT",
    )
    for name, kw in {"home": KW, "solar": sun}.items():
        assert readings(project, name).to_numpy() == pytest.approx(
            kw.resample("h").mean()[1:].to_numpy(), abs=1e-6
        )
    assert home_assistant.token not in project.site.file.read_text()


def test_init_without_a_dashboard_or_a_token_says_so(tmp_path, home_assistant, monkeypatch):
    assert "Set it up first" in run("init", tmp_path, "--home-assistant", home_assistant.url).stderr
    monkeypatch.delenv("HA_TOKEN")
    assert "HA_TOKEN is not set" in run("init", tmp_path, "--home-assistant", home_assistant.url).stderr


def test_a_meter_that_was_away_is_shared_out_in_a_sum_and_marked(site_with, home_assistant):
    away, steady = TIMES[-12 * 8 : -12 * 3], pd.Series(2.0, TIMES)
    home_assistant.sums = {
        "sensor.grid": total(steady).drop(away)[:-36],
        "sensor.roof": total(steady / 4)[:-36],
    }
    ingest(project := site_with({"entity": ["sensor.grid", "sensor.roof"], "series": "home"}))
    home_assistant.sums = {"sensor.grid": total(steady).drop(away), "sensor.roof": total(steady / 4)}
    assert readings(project, "home").to_numpy() == pytest.approx(2.5)
    assert readings(project, "home", column="estimated")[away[::3]].all()


def test_a_history_that_is_fetched_again_keeps_its_five_minutes(site_with, home_assistant):
    home_assistant.sums["sensor.roof"] = total(KW)
    before = readings(project := site_with(ROOF), "roof")
    home_assistant.purged_before = END - DAY
    (project.home / "inbox.sqlite").unlink()
    assert readings(project, "roof").equals(before)
    forget(project, ["home_assistant/*"])
    assert readings(project, "roof").sum() == pytest.approx(before.sum())
