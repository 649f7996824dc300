import numpy as np
import pandas as pd
import pytest

from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.tables import take_ids
from energy_pipeline.quality.checks.validation import run_checks
from energy_pipeline.quality.masks.readings import update_readings
from energy_pipeline.warehouse.database import insert
from energy_pipeline.warehouse.pending import CHECKS, mark_pending

START = pd.Timestamp("2024-06-03", tz="UTC")
READINGS = (
    "select epoch_us(starts_at), series, hash(r) from (select * exclude (delivery) from raw_readings) as r"
)


class Bench:
    """A site whose raw tables are filled by hand."""

    start = START

    def __init__(self, project):
        self.project = project
        self._ids = {}

    @staticmethod
    def rows(values, every="1h", *, series="home", quantity="power", start=START, instants=False, delay="0s"):
        """Raw rows, without those whose value is NaN."""
        starts = pd.date_range(start, periods=len(values), freq=every)
        ends = starts if instants else starts + pd.Timedelta(every)
        columns = {"starts_at": starts, "ends_at": ends, "known_at": ends + pd.Timedelta(delay)}
        rows = pd.DataFrame(
            {"series": series, "quantity": quantity, "value": np.array(values, float), **columns}
        )
        return rows.dropna()

    def put(self, *frames, path="meter.csv", absent_is_zero=False, section="readings"):
        """Store rows as one file, in place of that file's earlier rows."""
        rows, file_id = pd.concat(frames), self._ids.setdefault(path, len(self._ids))
        table = f"raw_{section}"
        with self.project.warehouse.transaction() as db:
            before = set(db.execute(READINGS).fetchall())
            db.execute(f"delete from {table} where file_id = {file_id}")
            db.execute(f"delete from raw_files where file_id = {file_id}")
            file = {"file_id": file_id, "section": section, "source": 0, "path": path, "row_count": len(rows)}
            file |= {
                "content_hash": digest(rows),
                "last_stamp": rows.ends_at.max(),
                "absent_is_zero": absent_is_zero,
            }
            insert(db, "raw_files", pd.DataFrame([file]))
            delivery = next(take_ids(db, 1))
            insert(db, table, rows.assign(file_id=file_id, line=np.arange(len(rows)), delivery=delivery))
            changed = sorted(before ^ set(db.execute(READINGS).fetchall()), reverse=True)
            mark_pending(db, CHECKS, {series: start for start, series, _ in changed})
        return self

    def write(self, name, text):
        (self.project.site.folder / name).write_text(text, encoding="utf-8")
        return self

    def mask(self, now=None):
        """Runs the checks and the masks, and returns how many series were masked anew."""
        run_checks(self.project, now=now)
        return update_readings(self.project)

    def readings(self, series="home", quantity="power"):
        self.mask()
        query = "from core_readings where series = ? and quantity = ? order by starts_at"
        return self.project.warehouse.frame(query, [series, quantity])


@pytest.fixture
def bench(make_project):
    return lambda **keys: Bench(make_project(**keys))
