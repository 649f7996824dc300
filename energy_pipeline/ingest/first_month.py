"""Finds the site's first month quickly and without the warehouse, for loading the Dagster definitions.

Ingestion caches the stretches of time that the stored readings cover. Those of a file that it has not yet
read are estimated from the file's first and last lines.
"""

import time
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
from pydantic import BaseModel

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.deliveries.lives import counting_stretches
from energy_pipeline.ingest.deliveries.sequence import out_of_sequence
from energy_pipeline.ingest.deliveries.stretches import (
    DOUBTED,
    TRUSTED,
    Stretch,
    is_reset,
    life,
    merged,
    stretches_of,
)
from energy_pipeline.ingest.parsing.delimited import END_LINES
from energy_pipeline.ingest.parsing.formats import read_tables
from energy_pipeline.ingest.reading.reader import TableReader
from energy_pipeline.ingest.sources.files import as_input_error, matching, settings_hash
from energy_pipeline.ingest.sources.manifest import Entry
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

CACHE = "first_readings.json"
PREFIX_BYTES = 1024  # hashed for the cache key: a file with the same first bytes has most likely only grown


class _Cache(BaseModel):
    stored: list[Stretch] | None  # None until ingestion has said
    files: dict[str, list[Stretch]]  # estimates; empty for a file that ingestion has read


def first_month(project: Project) -> Month | None:
    """The local month of the earliest reading that is no stray, or None without any."""
    site, known, files = project.site, _cached(project), {}
    for source in site.file_sources:
        settings = settings_hash(site, source)  # includes READER_VERSION, so a new reader resets the cache
        for name in {name for pattern in source.files for name in matching(site.folder, pattern)}:
            key = _key(site, settings, name)
            files[key] = known.files[key] if key in known.files else _estimated(site, source, name)
    if files != known.files:
        _save(project, _Cache(stored=known.stored, files=files))
    stored = (stretch._replace(trust=TRUSTED) for stretch in known.stored or ())
    stretches = merged([*stored, *(stretch for own in files.values() for stretch in own)])
    if not (stretches and (found := life(stretches))):
        return None
    return Month.of(pd.Timestamp(found.first_start, unit="s", tz="UTC"), site.timezone)


def is_cached(project: Project) -> bool:
    return _cached(project).stored is not None


def cache_stored(project: Project, stored: list[Stretch] | None = None, read: Iterable[Entry] = ()) -> None:
    """Caches what the warehouse holds, in place of the estimates for the files that were just `read`."""
    if stored is None:
        with project.warehouse.reading() as db:
            stored = counting_stretches(db)
    keys = (
        _key(project.site, entry.settings_hash, entry.path) for entry in read if entry.section == "readings"
    )
    _save(project, _Cache(stored=stored, files=_cached(project).files | {key: [] for key in keys}))


def renew_cache(project: Project) -> None:
    """For a warehouse that was replaced, or has lost rows that its files may give again."""
    (project.home / CACHE).unlink(missing_ok=True)
    cache_stored(project)


def _key(site: Site, settings: str, name: str) -> str:
    prefix = b""
    with suppress(OSError), (site.folder / name).open("rb") as stream:
        prefix = stream.read(PREFIX_BYTES)
    return digest(settings, name, prefix)


def _cached(project: Project) -> _Cache:
    with suppress(OSError, ValueError):
        return _Cache.model_validate_json((project.home / CACHE).read_bytes())
    return _Cache(stored=None, files={})


def _save(project: Project, cache: _Cache) -> None:
    with suppress(OSError, InputError), replacing(project.home / CACHE) as scratch:
        scratch.write_text(cache.model_dump_json(), encoding="utf-8")


def _estimated(site: Site, source: Source, name: str) -> list[Stretch]:
    """A file's stretches, of all its series together. Reads it whole only if its two ends leave doubt."""
    for ends_only in (True, False):
        found: list[Stretch] = []
        with suppress(InputError), as_input_error(name):
            for table in read_tables(
                site.folder / name, name, source.sheet, source.encoding, ends_only=ends_only
            ):
                with suppress(InputError):
                    starts = TableReader(table, source, site.timezone, site.grid.seconds, True).starts()
                    found += _stretches(
                        starts, table.lines, site.timezone, is_cut=ends_only and table.first_line > 0
                    )
        if found := merged(found):
            trust = TRUSTED if source.trust_stamps else DOUBTED
            if not ends_only or (len(found) == 1 and not _may_hide_a_reset(found[0])):
                return [stretch._replace(trust=trust) for stretch in found]
    return []


def _stretches(starts: np.ndarray, lines: np.ndarray, zone: str, *, is_cut: bool) -> list[Stretch]:
    """The part that was cut from a file is taken to have no gap."""
    starts, lines = starts[starts <= time.time()], lines[starts <= time.time()]
    found = stretches_of(kept := starts[~out_of_sequence(starts, zone)], kept)
    if is_cut and 0 < (cut := int(np.searchsorted(lines, END_LINES))) < len(lines):
        first, last = sorted(map(int, starts[cut - 1 : cut + 1]))
        found.append(Stretch(first, last, last))
    return found


def _may_hide_a_reset(stretch: Stretch) -> bool:
    return is_reset(Stretch(*[stretch.first_start] * 3), stretch.last_start)
