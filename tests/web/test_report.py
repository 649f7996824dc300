import html
import re
from dataclasses import replace

import dagster as dg
import pandas as pd
import pytest

from benchmarks.filled_warehouse import build_models
from energy_pipeline.defs.assets.publish import report_asset
from energy_pipeline.site.forecasts import ForecastSettings
from energy_pipeline.warehouse.database import insert
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.web import sections
from energy_pipeline.web.catalogue import in_display_order
from energy_pipeline.web.publish import publish
from energy_pipeline.web.sections import masks

MODEL = {"forecast": "day_ahead", "series": "roof", "cutoff": pd.Timestamp("2024-03-01", tz="Europe/Berlin")}


@pytest.fixture
def db(project):
    with project.warehouse.transaction() as connection:
        yield connection


@pytest.fixture
def read(db, project):
    """The words of a section, with its table cells parted by bars."""

    def words(name):
        drawn = re.sub(r"</t[dh]>", " | ", str(sections.draw(name, db, project.site)))
        return " ".join(html.unescape(re.sub(r"<[^>]+>", "", drawn)).split())

    return words


def add(db, table, rows, **constant):
    insert(db, table, pd.DataFrame(rows).assign(**constant))


def test_an_empty_warehouse_is_published_with_no_section(make_project):
    project = make_project()
    result = dg.materialize([report_asset([])], resources={"project": project})
    assert result.success
    assert "Nothing has been read or forecast yet" in (project.home / "report.html").read_text()


def test_every_section_of_a_filled_warehouse_is_drawn_in_the_order_of_its_chapter(published):
    page = (published.home / "report.html").read_text()
    assert "could not be drawn" not in page
    expected = ["summary", "next_forecast", "against_actual", "community", "accuracy", "masks"]
    assert [
        name for name in re.findall(r'<section class="card" id="(\w+)"', page) if name in expected
    ] == expected


@pytest.mark.parametrize("kept", [["roof", "total_generation"], ["ada_meter", "total_demand"], ["ada_meter"]])
def test_a_site_that_lacks_a_total_is_published_whole(project, kept):
    with project.warehouse.transaction() as db:
        db.execute("delete from out_forecasts where series not in ?", [kept])
    page = publish(project).read_text()
    assert "could not be drawn" not in page and f"<figcaption>{kept[0]} " in page


def test_a_section_that_fails_says_so_and_the_rest_is_published(project, monkeypatch, caplog):
    monkeypatch.setattr(masks, "SECTION", replace(masks.SECTION, build=lambda db, site: 1 / 0))
    page = publish(project).read_text()
    assert "ZeroDivisionError" in page and "At a glance" in page
    assert "could not be drawn" in caplog.text


def test_the_summary_adds_up_tomorrow_alone(read):
    # 23 hours at 13.919 kW, and 4 at 40 kW.
    assert "On Sun 31 Mar 2024 the site is expected to use 320 kWh and generate 160 kWh." in read("summary")


def test_the_summary_says_when_the_forecast_rests_on_old_readings(db, project, read):
    assert "newest reading" not in read("summary")
    db.execute("delete from core_readings where starts_at > '2024-03-20 12:00Z'")
    build_models(db, project.site)
    assert "The newest reading is from Wed 20 Mar 2024" in read("summary")


def test_accuracy_weighs_each_month_by_its_intervals(db, read):
    db.execute("delete from out_metrics")
    months = {"month": pd.to_datetime(["2024-02", "2024-03"]), "intervals": [100, 300], "mae": [1, 3]}
    add(db, "out_metrics", months, forecast="day_ahead", series="roof", persistence_mae=10, cover80=[1, 0.6])
    assert re.search(r"roof \| 2.50 kW \| 10 kW \| 75% \| .+ \| 70%", read("accuracy"))


def test_warnings_show_each_kind_of_fault_with_its_place(db, read):
    assert read("warnings") == "None"
    db.execute("""
        insert into raw_bad_cells by name
            select 'mill.csv' as path, 17 as line, 'kw' as column_name,
                'oops' as text, 'not a number' as problem;
        insert into core_weather values ('here', 'temperature', null, '2024-03-01', 4, null);
        update out_forecasts set fallback = 'the meter has stopped' where series = 'roof'
    """)
    late = [Finding("freshness", f"home{i}", "Its readings are late.") for i in range(1000)]
    replace_findings(db, "checks", late)
    charge = Finding("plan", "battery", "Its charge is unknown.", since=pd.Timestamp("2024-03-01 11:00Z"))
    replace_findings(db, "plan", [charge])
    text = read("warnings") + read("caveats")
    assert "battery Warning Plan, since Fri 1 Mar 2024, 12:00 Its charge is unknown." in text
    assert "mill.csv | 17 | kw | oops | not a number" in text
    assert "The meter has stopped | roof" in text
    assert "flatters the scores" in text
    assert "100 of 1,001 findings" in text


def test_masks_are_counted_in_hours_and_in_separate_stretches(db, project, read):
    db.execute("""
        update core_readings set mask_reason = 'frozen' where series in ('ada_meter', 'total_demand')
            and (starts_at between '2024-03-05 06:00Z' and '2024-03-05 09:00Z'
                or starts_at = '2024-03-06 06:00Z');
        update core_readings set value = null where series = 'roof' and starts_at < '2024-02-19 15:00Z'
    """)
    build_models(db, project.site)
    text = read("masks")
    assert re.search(r"Frozen \| [^|]+ \| 2 \| 5 \|", text)
    assert "ada_meter | Frozen | Tue 5 Mar 2024, 07:00 | 4 hours" in text
    assert "roof | 0 | 3 |" in text
    assert "Feb | Mar | ada_meter | 0 | 5 | roof | 3 | 0 |" in text


def test_models_and_clusters_are_those_of_the_cutoff_in_use(db, read):
    for months, errors in [(0, [0.3, 0.4]), (-1, [0.9, 0.1]), (1, [0.9, 0.1])]:
        model = MODEL | {"cutoff": MODEL["cutoff"] + pd.DateOffset(months=months)}
        add(db, "core_models", {"file": ["x"], "examples": 1}, **model)
        won = [float(error == min(errors)) for error in errors]
        add(db, "core_contest", {"candidate": ["first", "second"], "nrmse": errors, "won": won}, **model)
    add(db, "core_inputs", {"input": ["sun", "noise"], "selected": [True, False], "importance": 0.5}, **MODEL)
    days = pd.MultiIndex.from_product([range(1, 13), range(1, 8)], names=["month", "weekday"]).to_frame()
    summer_weekend = days.month.between(6, 8) & (days.weekday > 5)
    add(db, "core_clusters", days, cluster=7 - 4 * summer_weekend, seen=True, method="x", **MODEL)
    assert "roof | First | Second | 25.0% | 100%" in read("models")
    assert "Sunshine" in read("models") and "Noise" not in read("models")
    assert f"Fri | {'1 | ' * 12}Sat | {'1 | ' * 5}{'2 | ' * 3}{'1 | ' * 4}Sun" in read("clusters")


def test_a_thousand_series_give_totals_first_and_a_few_in_detail(db, project):
    db.execute("""
        insert into core_series by name select 'home' || i as series, 'demand' as kind, 'measured' as role
        from range(1000) as homes(i);
        insert into out_forecasts by name select * exclude (i) replace ('home' || i as series)
        from out_forecasts, range(1000) as homes(i) where series = 'ada_meter'
    """)
    drawn = sections.draw("next_forecast", db, project.site)
    titles = re.findall(r"<figcaption>(.+?) <", drawn)
    assert titles[0] == "Total demand"
    assert len(titles) == 8 and "33 of 1,006 series" in drawn
    assert drawn.count("<tr>") == 26 and len(drawn) < 50_000


def test_series_sort_by_number_and_a_total_of_one_series_is_left_out(db):
    names = ["farm10", "total_generation", "farm2", "roof", "total_demand"]
    assert [entry.name for entry in in_display_order(db, names)] == [
        "total_demand",
        "farm2",
        "farm10",
        "roof",
    ]


def test_a_one_step_forecast_is_listed_after_the_primary_forecast(db, project):
    forecasts = {"at_once": ForecastSettings(issue="0 * * * *", horizon="1h"), **project.site.forecasts}
    site = project.site.model_copy(update={"forecasts": forecasts, "plan": None})
    db.execute("""
        insert into out_forecasts
        select * replace ('at_once' as forecast, [0.5] as levels, [mean] as quantiles)
        from out_forecasts where starts_at = issued_at
    """)
    first, second = str(sections.draw("next_forecast", db, site)).split("<h3>At once</h3>")
    assert "<h3>Day ahead</h3>" in first and "<figure" in first
    assert "<td>roof</td><td>12:00</td><td>40\N{NO-BREAK SPACE}kW</td>" in second and "<figure" not in second
