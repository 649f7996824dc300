"""Telling whether the raw tables have changed, and splitting their series or places into batches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from energy_pipeline.durations import DAY_US
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.settling import revision
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, scalar

# Raise this with any change to what the package computes, so that stored rows are made again.
METHOD_VERSION = 2
BATCH_ROWS = 2_000_000
ALIKE_WITHIN = 90 * DAY_US


@dataclass(frozen=True)
class RawTable:
    table: str

    def state(self, db: Connection) -> str:
        """A hash that changes whenever the rows that count do, and costs no scan of them."""
        files = db.execute(
            """select source, path, content_hash, epoch_us(last_stamp), row_count, absent_is_zero
            from raw_files where (section = 'readings') = ? and not section ^@ 'price' order by all""",
            [self == READINGS],
        ).fetchall()
        return digest(METHOD_VERSION, files, revision(db, self.table))


READINGS, WEATHER = RawTable("raw_readings"), RawTable("raw_weather")


def require_ingested(db: Connection, asset: str) -> None:
    if not scalar(db, "select exists (from raw_files) or exists (from raw_sources)"):
        raise MissingUpstreamError(asset, "No file has been read yet.")


def batches_by_age(sizes: Mapping[str, int], since: Mapping[str, int]) -> Iterator[list[str]]:
    """As `batches`. Names that are loaded from about the same time go together, as older rows go unread."""
    newest = max(since.values(), default=0)
    order = sorted(sizes, key=lambda name: ((newest - since[name]) // ALIKE_WITHIN, name))
    return batches({name: sizes[name] for name in order})


def batches(sizes: Mapping[str, int]) -> Iterator[list[str]]:
    """Groups of names whose rows fit in memory together."""
    batch: list[str] = []
    total = 0
    for name, size in sizes.items():
        if batch and total + size > BATCH_ROWS:
            yield batch
            batch, total = [], 0
        batch.append(name)
        total += size
    if batch:
        yield batch
