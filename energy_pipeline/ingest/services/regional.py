"""A grid operator's forecast for a region, as a share of the region's capacity."""

import logging
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.channels import Reading
from energy_pipeline.ingest.services import store
from energy_pipeline.ingest.sources import (
    bad_cells_warning,
    find_files,
    no_readable_file,
    read_site_file,
    settings_hash,
)
from energy_pipeline.ingest.table import BadCell
from energy_pipeline.project import Project
from energy_pipeline.site.services import Regional
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.records import digest, replace_warnings

log = logging.getLogger(__name__)

SECTION = "regional"
QUANTITY = "regional_share"
# A peak outside these shares suggests a wrong unit or capacity.
LOWEST_PEAK, HIGHEST_PEAK = 0.001, 1.1


@dataclass
class File:
    """A region's file, and what this run made of it. It has `rows` only if it was read anew."""

    region: int
    path: str
    content_hash: str = ""
    rows: pd.DataFrame | None = None
    last_stamp: pd.Timestamp | None = None
    refusal: str | None = None
    bad_cells: list[BadCell] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def key(self) -> str:
        return f"{self.region}:{self.path}"


def update_regional(project: Project) -> int:
    """Read new and changed files and count them. One that cannot be read keeps its earlier rows."""
    site = project.site
    with project.warehouse.reading() as db:
        query = "select source || ':' || path, content_hash from raw_files where section = ?"
        stored = dict(db.execute(query, [SECTION]).fetchall())
    files = []
    for index, region in enumerate(site.regional):
        own = [_read(site, File(index, path), stored) for path in find_files(site, region.files)]
        if all(file.refusal and file.key not in stored for file in own):
            raise no_readable_file([file.refusal or "" for file in own])
        files += own
    with project.warehouse.transaction() as db:
        _write(db, files)
    return sum(file.rows is not None for file in files)


def _read(site: Site, file: File, stored: dict[str, str]) -> File:
    region = site.regional[file.region]
    try:
        status = (site.folder / file.path).stat()
        file.content_hash = digest(settings_hash(site, region), status.st_size, status.st_mtime_ns)
        if stored.get(file.key) == file.content_hash:
            return file
        reading = read_site_file(site, region, file.path)
    except (InputError, OSError) as error:
        file.refusal = str(error)
        return file
    rows = _shares(region, reading)
    doubts = [
        *reading.doubts,
        bad_cells_warning(reading),
        _doubt(region, file.path, rows["value"]),
    ]
    file.bad_cells = reading.bad_cells
    file.warnings = [doubt for doubt in doubts if doubt]
    rows["value"] = rows["value"].clip(0, 1)
    file.rows = pd.concat(rows.assign(place=place) for place in region.places)
    file.last_stamp = pd.Timestamp(reading.last_stamp, unit="s", tz="UTC")
    return file


def _shares(region: Regional, reading: Reading) -> pd.DataFrame:
    delay = region.delay.total_seconds()
    batches = (batch for channel in reading.channels for batch in channel.batches(delay, always_known=True))
    rows = pa.concat_tables(batches).drop_columns(["name", "register", "note"]).to_pandas()
    return rows.assign(quantity=QUANTITY, value=rows["value"] / region.capacity_kw)


def _doubt(region: Regional, path: str, shares: pd.Series) -> str | None:
    peak = shares.max()
    if peak <= 0 or LOWEST_PEAK <= peak <= HIGHEST_PEAK:
        return None
    return (
        f"{path}: its peak is {peak * region.capacity_kw:,.0f} kW, and the region's capacity "
        f"{region.capacity_kw:,.0f} kW. Check unit and capacity_kw under regional in site.yaml."
    )


def _write(db: Connection, files: list[File]) -> None:
    keys = [file.key for file in files]
    unchanged = [file.key for file in files if file.rows is None]
    store.remove(db, SECTION, "not list_contains(?::varchar[], source || ':' || path)", [unchanged])
    db.execute("delete from log_warnings where stage = ? and not list_contains(?, part)", [SECTION, keys])
    for file in files:
        if file.rows is not None:
            file_id = store.add(
                db, SECTION, file.path, file.content_hash, file.last_stamp, file.rows, file.region
            )
            insert(db, "raw_bad_cells", pd.DataFrame(file.bad_cells).assign(file_id=file_id))
            _warn(db, file.key, [(file.path, warning) for warning in file.warnings])
    _warn(db, "set aside", [(file.path, f"Set aside. {file.refusal}") for file in files if file.refusal])


def _warn(db: Connection, part: str, warnings: list[tuple[str, str]]) -> None:
    replace_warnings(db, SECTION, part, warnings)
    for _, message in warnings:
        log.warning("%s", message)
