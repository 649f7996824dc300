"""Members' readings in the snapshot: a Parquet file for each month, written only when the month changes."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline.files import replacing
from energy_pipeline.hashing import digest
from energy_pipeline.warehouse.changes import readings_filter
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.web import snapshot

# For a meter that changed hands, each member gets only the days on which they held it.
MEMBER_READINGS = """
    select
        member, starts_at, series as meter, kind,
        round(value * step_seconds / 3600, 6) as measured_kwh,
        round(corrected_value * step_seconds / 3600, 6) as corrected_kwh,
        estimated, mask_reason
    from (from core_readings where quantity = 'power' and {month})
    join (from core_billed_meters where month = $month) using (series)
    cross join site_settings
    where starts_at between first_at and last_at
    order by member, starts_at, meter
"""

# One row per month: a hash of all that its file is made from.
INPUTS = """
    select month, sum(hash(hash(member, series, kind, meters.first_at, meters.last_at, digest, step_seconds)))
    from core_billed_meters as meters
    join core_versions using (series, month)
    cross join site_settings
    group by month
"""


def _folder(home: Path) -> Path:
    return snapshot.folder(home) / "readings"


def export(db: Connection, home: Path, zone: str) -> dict[str, str]:
    """Write the missing files, and return all names by YYYY-MM. A name includes a hash of the inputs."""
    files = {}
    for month, hashed in db.execute(INPUTS).fetchall():
        path = _folder(home) / f"{month:%Y-%m}.{digest(hashed, MEMBER_READINGS)}.parquet"
        if not path.exists():
            query = MEMBER_READINGS.format(month=readings_filter(month, zone))
            with replacing(path) as scratch:
                db.execute(
                    f"copy ({query}) to $file (format parquet)", {"month": month, "file": str(scratch)}
                )
        files[f"{month:%Y-%m}"] = path.name
    return files


def prune(home: Path, names: Iterable[str]) -> None:
    """Delete files not in `names`, but keep each month's newest: a download may still be reading it."""
    current = set(names)
    months = {name.partition(".")[0] for name in current}
    spare = [path for path in _folder(home).glob("*.parquet") if path.name not in current]
    for path in sorted(spare, key=lambda path: path.stat().st_mtime_ns, reverse=True):
        if (month := path.name.partition(".")[0]) in months:
            months.remove(month)
        else:
            path.unlink()


def of_member(home: Path, member: str, names: Iterable[str], zone: str) -> pd.DataFrame:
    """A member's rows in these files, in local time."""
    own = [("member", "=", member)]
    tables = [pq.read_table(_folder(home) / name, filters=own, use_threads=False) for name in names]
    rows = pa.concat_tables(tables).drop_columns("member").to_pandas()
    return rows.assign(starts_at=rows.starts_at.dt.tz_convert(zone))
