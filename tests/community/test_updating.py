"""Tables that are kept up to date month by month, against the same SQL run once over all history."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks.filled_warehouse import VERSIONS, build_models
from energy_pipeline.community.closing import close_month
from energy_pipeline.community.market_months import update_market
from energy_pipeline.community.profiles import stored_typical_days, typical_days_at, update_typical_days
from energy_pipeline.defs.assets import ingest
from energy_pipeline.errors import InputError
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse import marts
from energy_pipeline.warehouse.changes import mark_changed
from energy_pipeline.warehouse.database import insert
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.warehouse.sql_models import models

SEED = 2
ZONE = "Europe/Berlin"
HOURS = pd.date_range("2024-01-27", "2024-04-04", freq="h", tz=ZONE, inclusive="left")
MONTHS = [date(2024, number, 1) for number in (1, 2, 3, 4)]
METERS = ["a", "b", "c", "net", "roof"]
MODELS = {model.name: model for model in models()}
BILLS = ["core_estimates", "out_sharing", "out_member_months", "out_community_months", "out_statements"]

# Each noon for 36 hours, and each hour for one.
ISSUE = """
    insert into out_forecasts by name
    select forecast, series, issued_at, issued_at + step * interval 1 hour as starts_at, false as live,
        hash(series, starts_at, $seed) % 100 / 50 as mean, $month as month, 'test' as model,
        [0.1, 0.5, 0.9] as levels, [mean - 1, mean, mean + 1] as quantiles
    from core_series, site_forecasts, range(36) as steps (step), (select unnest($hours) as issued_at)
    where if(one_step, step = 0, hour(timezone('Europe/Berlin', issued_at)) = 12)
"""


@dataclass
class ChangingCommunity:
    """A site whose readings, forecasts and settings are changed between runs."""

    make_project: object
    rng: np.random.Generator
    keys: dict = field(default_factory=lambda: {date(2024, 1, 1): 0.3})
    import_lines: list = field(default_factory=lambda: [{"price": 0.3}])
    currency: str = "EUR"

    @property
    def project(self):
        members = {
            "ash": {"series": ["a", "net", "roof"], "key": 0.2},
            "birch": {"series": ["b"], "key": self.keys},
            "cedar": {"series": ["c"], "key": 0.1, "from": date(2024, 2, 10)},
        }
        tariff = {"currency": self.currency, "import": self.import_lines, "export": 0.08, "community": 0.2}
        return self.make_project(members, "hybrid", tariff=tariff, market={"forecast": "next"})

    def sql(self, query, values=None):
        with self.project.warehouse.transaction() as db:
            return db.execute(query, values).fetchall()

    def read(self, series, hours, late="1h", **columns):
        """New values take the place of any that were there."""
        values = self.rng.exponential(size=len(hours))
        rows = pd.DataFrame({"starts_at": hours, "known_at": hours + pd.Timedelta(late), "value": values})
        rows = rows.assign(series=series, quantity="power", clean_value=values).assign(**columns)
        with self.project.warehouse.transaction() as db:
            db.execute(
                "delete from core_readings where series = ? and starts_at between ? and ?",
                [series, hours[0], hours[-1]],
            )
            insert(db, "core_readings", rows)

    def issue(self, *months):
        with self.project.warehouse.transaction() as db:
            for month in months:
                hours, seed = list(HOURS[HOURS.month == month.month]), int(self.rng.integers(99))
                db.execute("delete from out_forecasts where month = ?", [month])
                db.execute(ISSUE, {"month": month, "hours": hours, "seed": seed})
                mark_changed(db, "out_forecasts", month)

    def run(self):
        """The number of months built, by model."""
        project = self.project
        with project.warehouse.transaction() as db:
            db.execute("update site_settings set currency = ?", [self.currency])
            return build_models(db, project.site)

    def run_market(self):
        project = self.project
        return update_market(project.warehouse, project.site, project.site.market)

    def change_something(self):
        series, kind = self.rng.choice(METERS), self.rng.integers(7)
        edge = HOURS.searchsorted(pd.Timestamp(self.rng.choice(MONTHS[1:]), tz=ZONE))
        first = edge + self.rng.integers(-100, 30)
        hours = HOURS[first : first + self.rng.choice([1, 30, 900])]
        if kind == 0:
            self.read(series, hours, late=self.rng.choice(["1h", "50h", "1000h"]))
        elif kind == 1:
            self.read(series, hours, value=np.nan, clean_value=np.nan)
        elif kind == 2:
            self.read(series, hours, mask_reason="impossible", clean_value=self.rng.choice([np.nan, 1]))
        elif kind == 3:
            side = self.rng.choice(["<", ">"])  # the meter begins late, or stops
            self.sql(f"delete from core_readings where series = ? and starts_at {side} ?", [series, hours[0]])
        elif kind == 4:
            self.keys[hours[0].date()] = int(self.rng.integers(7)) / 10
        elif kind == 5:
            self.import_lines.insert(
                0, {"price": int(self.rng.integers(25, 40)) / 100, "from": hours[0].date()}
            )
        else:
            self.issue(self.rng.choice(MONTHS))


@pytest.fixture
def village(community_project, load_readings):
    """With readings until the end of 1 April, which are billed, and no forecasts."""
    made = ChangingCommunity(community_project, np.random.default_rng(SEED))
    readings = {name: made.rng.exponential(size=len(HOURS) - 48) for name in METERS}
    load_readings(made.project, readings, "2024-01-27")
    made.sql("insert into site_forecasts values ('next', true), ('day', false)")
    return made


def rows_of(db, tables):
    return {table: db.execute(f"from {table} order by all").fetchall() for table in tables}


def assert_as_if_built_at_once(project):
    with project.warehouse.transaction() as db:
        kept, scores = rows_of(db, BILLS), db.execute("from core_scores order by all").df()
        for model in models():
            model.build(db)
        assert kept == rows_of(db, BILLS)  # to the last bit
        pd.testing.assert_frame_equal(scores, db.execute("from core_scores order by all").df(), rtol=1e-9)
        db.rollback()
        db.begin()


def test_any_history_of_arrivals_gives_the_tables_of_a_fresh_build(village):
    village.issue(*MONTHS)
    for _ in range(5):
        for _ in range(3):
            village.change_something()
        village.run()
        village.run_market()
        assert_as_if_built_at_once(village.project)

    markets = ["out_market", "out_market_prices"]
    with village.project.warehouse.transaction() as db:
        kept = rows_of(db, markets)
        db.execute("delete from log_finished where stage = 'market'")
    assert village.run_market() > 0
    with village.project.warehouse.reading() as db:
        assert kept == rows_of(db, markets)


def test_only_the_months_that_a_change_reaches_are_redone(village):
    def redone():
        built = village.run()
        return [built["out_sharing"], built["out_statements"], built["core_scores"], village.run_market()]

    village.issue(*MONTHS)
    assert redone() == [0, 0, 4, 4]
    assert not any(village.run().values())
    village.sql("update community_intervals set minute = -1 where starts_at = '2024-02-05 12:00Z'")
    village.read("a", HOURS[-48:-24])  # 2 April, which no issue of March reaches
    assert redone() == [1, 1, 1, 1]
    # The mark shows that February's calendar was not written again.
    assert village.sql("update community_intervals set minute = 780 where minute = -1") == [(1,)]
    village.read("a", HOURS[-72:-70])  # 1 April, which the last one does
    assert redone() == [1, 1, 2, 1]
    village.read("a", HOURS[400:402])  # mid-February
    assert redone() == [1, 1, 1, 1]
    village.keys[date(2024, 3, 15)] = 0.5
    assert redone() == [2, 2, 0, 2]
    village.issue(MONTHS[1])
    assert redone() == [0, 0, 1, 2]


def test_estimate_and_persistence_follow_a_correction_from_two_months_before(village):
    village.issue(MONTHS[2])
    village.sql("delete from core_readings where series = 'b' and starts_at >= '2024-01-31 23:00Z'")
    village.read("b", HOURS[-72:-71], value=10.0)  # it is back for the first hour of April
    village.run()
    village.sql("update core_readings set value = 7 where series = 'b' and starts_at < '2024-02-01'")
    village.run()
    assert village.sql(
        "select distinct demand_kwh from out_sharing where member = 'birch' and month = '2024-03-01'"
    ) == [(7,)]
    query = "select distinct persistence_mae from out_metrics where series = 'b' and month > '2024-02-01'"
    assert village.sql(query) == [(3,)]


def test_model_whose_sql_has_changed_is_built_afresh(village):
    model = MODELS["out_member_months"]
    wider = replace(model, sql=model.sql.replace("    feeds_grid,\n", "    feeds_grid, 1 as one,\n"))
    assert [marts.refresh(village.project.warehouse, each) for each in (model, wider, wider)] == [0, 4, 0]
    assert village.sql("select sum(one) from out_member_months") == [(11,)]


def test_an_interrupted_refresh_blocks_closing_and_two_runs_at_once_finish_it(village, monkeypatch):
    village.read("roof", HOURS[:-48])
    village.sql(VERSIONS)
    project, marked = village.project, iter([marts.changes.mark_content] * 2)
    monkeypatch.setattr(marts, "MAX_LOCK_SECONDS", 0)
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(marts.changes, "mark_content", lambda *month: next(marked)(*month))
        marts.refresh(project.warehouse, MODELS["out_sharing"])
    with project.warehouse.transaction() as db, pytest.raises(InputError, match="behind the readings"):
        close_month(db, project.site, Month(2024, 3), datetime.now(UTC))

    with ThreadPoolExecutor(2) as runs:
        assert sum(runs.map(marts.refresh, [project.warehouse] * 2, [MODELS["out_sharing"]] * 2)) == 2
    village.run()
    assert_as_if_built_at_once(project)


def test_typical_days_redo_only_the_sets_of_changed_days(village):
    def update():
        village.sql(VERSIONS)
        return update_typical_days(project.warehouse, project.site, HOURS[-1])

    project = village.project
    assert (update(), update()) == (29, 0)
    village.read("b", HOURS[400:402], value=np.nan)
    village.read("net", HOURS[-72:-48])
    assert update() == 2
    with project.warehouse.reading() as db:
        stored = stored_typical_days(db)
    assert list(stored) == ["ash", "birch", "cedar"]
    for member, kept in stored.items():
        fresh = typical_days_at(project.warehouse, project.site, member, HOURS[-1])
        assert (kept.medoid_days, kept.sizes) == (fresh.medoid_days, fresh.sizes)
        assert kept.profiles == approx(fresh.profiles)


def test_month_closed_in_another_currency_gets_a_warning_and_no_correction(village):
    with village.project.warehouse.transaction() as db:
        close_month(db, village.project.site, Month(2024, 2), datetime.now(UTC))
    village.import_lines = [{"price": 3.4}]
    village.run()
    assert village.sql("select count(*) from stg_corrections") == [(3,)]
    village.currency = "SEK"
    village.run()
    assert village.sql("from stg_corrections") == []
    [(warning,)] = village.sql("select message from log_warnings where subject = 'tariff'")
    assert "now SEK, but months up to 2024-02 were closed in EUR" in warning


def test_removing_community_and_market_keeps_closed_statements_and_restoring_rebuilds_the_rest(village):
    village.issue(MONTHS[0])
    village.run_market()
    project, tables = village.project, [*BILLS, "out_market", "out_market_prices"]
    with project.warehouse.transaction() as db:
        close_month(db, project.site, Month(2024, 2), datetime.now(UTC))
        replace_findings(db, "weather", [Finding("weather", "attic", "It is left out.")])
        before = rows_of(db, tables)
    without = Project(project.site.model_copy(update={"community": None, "market": None}), project.home)
    assert dg.materialize(ingest.assets(without.site, None)[1:], resources={"project": without}).success
    with project.warehouse.reading() as db:
        assert not any(rows_of(db, [*tables, "log_warnings"]).values())
    assert village.sql("select count(*) from closed_statements") == [(3,)]
    village.run()
    village.run_market()
    with project.warehouse.reading() as db:
        assert rows_of(db, tables) == before
