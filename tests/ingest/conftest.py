from datetime import UTC, datetime

import pandas as pd
import pytest

from energy_pipeline.ingest.store import ingest
from energy_pipeline.warehouse.findings import open_findings

IN_FORCE = """
    select starts_at, arg_max(value, rank) as value from raw_ranked_readings where series = ?
    group by starts_at order by starts_at"""


class Meter:
    """A site in UTC with one source, `*.csv`, whose files the test writes."""

    def __init__(self, make_project, folder):
        self._make, self.folder = make_project, folder
        self.set()

    @staticmethod
    def source(files="*.csv", value=(), **keys):
        values = [{"column": "kw", "series": "home", "unit": "kW"} | dict(value)]
        return {"files": files, "time": {"column": "time", "marks": "start"}, "values": values} | keys

    def set(self, *sources, **keys):
        self.project = self._make(timezone="UTC", readings=list(sources or [self.source()]), **keys)
        return self

    @staticmethod
    def lines(start, values, every="1h"):
        times = pd.date_range(start, periods=len(values), freq=every)
        return [f"{time:%F %R},{value}\n" for time, value in zip(times, values, strict=True)]

    def write(self, name, *parts, header="time,kw\n"):
        """Each part is a list of lines, or the arguments of `lines`."""
        lines = (line for part in parts for line in (part if isinstance(part, list) else self.lines(*part)))
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(header + "".join(lines))
        return self

    def run(self, now=None):
        ingest(self.project, now and datetime.fromisoformat(now).replace(tzinfo=UTC))
        return self

    def sql(self, query, *parameters):
        with self.project.warehouse.reading() as db:
            return db.execute(query, parameters).fetchall()

    def values(self, series="home"):
        return [value for _, value in self.sql(IN_FORCE, series)]

    def findings(self, kind=None):
        with self.project.warehouse.reading() as db:
            return [finding for finding in open_findings(db) if kind in (None, finding.kind)]


@pytest.fixture
def meter(make_project, tmp_path):
    return Meter(make_project, tmp_path)
