"""Finds the site's first month quickly and without the warehouse, for loading the Dagster definitions.

A file's first reading is estimated from its first and last lines, until ingestion has read the whole file and
cached the true value.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.parsing.formats import read_tables
from energy_pipeline.ingest.reading.reader import TableReader
from energy_pipeline.ingest.sources.files import as_input_error, matching, settings_hash
from energy_pipeline.ingest.sources.manifest import SourceFile
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

CACHE = "first_readings.json"
PREFIX_BYTES = 1024  # hashed for the cache key: a file with the same first bytes has most likely only grown


def first_month(project: Project) -> Month | None:
    """The local month of the earliest reading, or None without a readable file."""
    site, known, firsts = project.site, _cached(project), {}
    for source in site.readings:
        settings = settings_hash(site, source)  # includes READER_VERSION, so a new reader resets the cache
        for name in {name for pattern in source.files for name in matching(site.folder, pattern)}:
            key = _key(site, settings, name)
            firsts[key] = known[key] if key in known else _first_start(site, source, name)
    if firsts != known:
        _save(project, firsts)
    starts = [start for start in firsts.values() if start is not None]
    return Month.of(pd.Timestamp(min(starts), unit="s", tz="UTC"), site.timezone) if starts else None


def cache_first_starts(project: Project, files: Sequence[SourceFile]) -> None:
    """Caches the true first start of each file that ingestion has read."""
    read = [file for file in files if not file.set_aside]
    if starts := {_key(project.site, file.settings_hash, file.path): file.first_start for file in read}:
        _save(project, _cached(project) | starts)


def _key(site: Site, settings: str, name: str) -> str:
    prefix = b""
    with suppress(OSError), (site.folder / name).open("rb") as stream:
        prefix = stream.read(PREFIX_BYTES)
    return digest(settings, name, prefix)


def _cached(project: Project) -> dict[str, float | None]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((project.home / CACHE).read_bytes()))
    return {}


def _save(project: Project, firsts: Mapping[str, float | None]) -> None:
    with suppress(OSError, InputError), replacing(project.home / CACHE) as scratch:
        scratch.write_text(json.dumps(firsts), encoding="utf-8")


def _first_start(site: Site, source: Source, name: str) -> float | None:
    """A file's earliest start in epoch seconds. Reads it whole only if its two ends are ambiguous."""
    for ends_only in (True, False):
        starts = []
        with suppress(InputError), as_input_error(name):
            for table in read_tables(
                site.folder / name, name, source.sheet, source.encoding, ends_only=ends_only
            ):
                with suppress(InputError):
                    starts += TableReader(table, source, site.timezone, site.grid.seconds).first_starts()
        if starts:
            return min(starts)
    return None
