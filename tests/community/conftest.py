from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd
import pytest

from benchmarks.filled_warehouse import build_models
from energy_pipeline.community.closing import close_month
from energy_pipeline.community.review import review_month
from energy_pipeline.community.statements import statements
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import Connection, connect, insert
from energy_pipeline.warehouse.findings import open_findings
from energy_pipeline.warehouse.sql_models import models

SITE = {
    "name": "Mill Lane",
    "timezone": "Europe/Berlin",
    "step": "1h",
    "readings": [{"files": "meters.csv", "values": [{"column": "kw", "series": "home", "unit": "kW"}]}],
    "series": {
        "roof*": {"kind": "solar"},
        "mill*": {"kind": "wind"},
        "net*": {"kind": "net"},
        "*": {"kind": "demand"},
    },
    "forecasts": {"next": {"issue": "0 * * * *", "horizon": "1h"}},
    "tariff": {"currency": "EUR", "import": 0.30, "export": 0.08, "community": 0.20},
}


def community_models():
    """The SQL models for statements and monthly figures, with all models upstream of them."""
    names = {"stg_corrections", "out_community_months"}
    for model in reversed(models()):
        if model.name in names:
            names |= model.reads
    return [model for model in models() if model.name in names]


@dataclass
class BillingWarehouse:
    """A warehouse that is given hourly readings, where 1 kW is 1 kWh, and runs the community's models."""

    db: Connection
    site: Site | None = None

    def run(self, readings, members, sharing="static", start="2024-03-01", **keys):
        self.site = Site.model_validate(SITE | {"community": {"sharing": sharing, "members": members}} | keys)
        return self.load(readings, start)

    def load(self, readings, start):
        """`readings` has each series' values from `start` on. None is a gap; short lists end early."""
        self.db.execute("delete from core_readings; delete from core_series; delete from site_settings")
        currency = self.site.tariff and self.site.tariff.currency
        settings = [self.site.name, self.site.timezone, self.site.grid.seconds, currency]
        self.db.execute("insert into site_settings values (?, ?, ?, ?)", settings)
        first = pd.Timestamp(start, tz=self.site.timezone)
        table = pd.concat({name: pd.Series(values, dtype=float) for name, values in readings.items()})
        rows = table.rename_axis(["series", "step"]).reset_index(name="value")
        rows["starts_at"] = first + rows.pop("step") * pd.Timedelta(self.site.step)
        rows["known_at"] = rows["starts_at"] + self.site.step
        insert(self.db, "core_readings", rows.assign(quantity="power", clean_value=rows["value"]))
        kinds = [self.site.settings_of(name).kind for name in readings]
        insert(
            self.db,
            "core_series",
            pd.DataFrame({"series": list(readings), "kind": kinds, "role": "measured"}),
        )
        return self.rebuild()

    def rebuild(self):
        build_models(self.db, self.site, community_models())
        return self

    def frame(self, query):
        return self.db.execute(query).df()

    def column(self, name, table="out_sharing"):
        """Each member's values, in the order of time."""
        order = "starts_at" if table == "out_sharing" else "month"
        query = f"select member, list({name} order by {order}) from {table} group by member"
        return dict(self.db.execute(query).fetchall())

    def warnings(self):
        return [finding.message for finding in open_findings(self.db)]

    def findings(self):
        return {(finding.kind, finding.subject, finding.severity) for finding in open_findings(self.db)}

    def review(self, month):
        return review_month(self.db, self.site, Month.parse(month), datetime.now(UTC))

    def close(self, month, force=False):
        close_month(self.db, self.site, Month.parse(month), datetime.now(UTC), force=force)
        return self

    def corrections(self, month):
        """By member, the amount and the causes of the one correction that is billed with a month."""
        found = statements(self.db, Month.parse(month))
        return {s.member: (str(c.total_amount), c.causes) for s in found for c in s.corrections}


@pytest.fixture(scope="session")
def shared_billing():
    """For property tests, which only replace readings."""
    with connect() as db:
        versions.create(db)
        yield BillingWarehouse(db)


@pytest.fixture
def billing(shared_billing):
    for (table,) in shared_billing.db.execute("show tables").fetchall():
        if table.startswith("closed_"):
            shared_billing.db.execute(f"delete from {table}")
    return shared_billing


@pytest.fixture
def load_readings():
    """Fills a project's warehouse with readings, as `BillingWarehouse.load` does."""

    def fill(project, readings, start="2024-03-01"):
        with project.warehouse.transaction() as db:
            BillingWarehouse(db, project.site).load(readings, start)

    return fill


@pytest.fixture
def community_project(make_project):
    def make(members, sharing="static", **keys):
        return make_project(**SITE | {"community": {"sharing": sharing, "members": members}} | keys)

    return make


@pytest.fixture
def issue():
    """Adds forecasts of the first hour of March 2024, from rows of series, mean and hours_before."""

    def add(project, rows):
        start = pd.Timestamp("2024-03-01", tz=project.site.timezone)
        rows = rows.assign(issued_at=start - pd.to_timedelta(rows["hours_before"], "h"), starts_at=start)
        rows = rows.assign(forecast="next", live=False, month=start.date(), model="test")
        rows = rows.assign(levels=[[0.5]] * len(rows), quantiles=[[mean] for mean in rows["mean"]])
        with project.warehouse.transaction() as db:
            insert(db, "out_forecasts", rows.drop(columns="hours_before"))

    return add
