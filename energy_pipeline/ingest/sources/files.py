"""Finds a source's files, detects changes to them, and reads them without a warehouse."""

import glob
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.reading.channels import ParsedFile
from energy_pipeline.ingest.reading.reader import read_file
from energy_pipeline.site.settings import ENTERED_CORRECTIONS, Site
from energy_pipeline.site.sources import Source
from energy_pipeline.site.tariff import PriceFiles

log = logging.getLogger(__name__)
# Raise this when a file would be read differently, so that every file is read again.
READER_VERSION = 1


def matching(folder: Path, pattern: str) -> list[str]:
    """The files that a path or glob names, relative to `folder` unless it is absolute."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111
    with suppress(OSError, ValueError):
        if (folder / pattern).is_file():
            return [Path(pattern).as_posix()]
        found = map(Path, glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
        return sorted(p.as_posix() for p in found if (folder / p).is_file() and not p.name.startswith("~$"))
    return []


def find_files(site: Site, patterns: tuple[str, ...]) -> list[str]:
    """The files that match any of the patterns. Raises InputError for a pattern that matches none."""
    found: set[str] = set()
    for pattern in patterns:
        if not (names := matching(site.folder, pattern)):
            beside = matching(site.folder, str(Path(pattern).parent / "*")) or matching(site.folder, "*")
            beside = [name for name in beside if name != site.file.name]
            raise InputError(f'{site.file}: no file matches "{pattern}". {suggest(pattern, beside)}')
        found.update(names)
    return sorted(found)


def settings_hash(site: Site, source: Source) -> str:
    """A hash of the settings that decide how a source's files are read."""
    left_out = {"files", "mirror"} if source.trust_stamps else {"files", "mirror", "trust_stamps"}
    return digest(READER_VERSION, source.model_dump_json(exclude=left_out), site.timezone, site.step)


@contextmanager
def as_input_error(name: str) -> Iterator[None]:
    """Turns an unexpected error in reading file `name` into InputError, so that the run can continue."""
    try:
        yield
    except (ArithmeticError, LookupError, MemoryError, ValueError, pa.ArrowException) as error:
        log.debug("Reading %s failed", name, exc_info=True)
        raise InputError(f"{name}: the reader failed on it ({error!r}). Export it as plain CSV.") from error


def read_site_file(site: Site, source: Source, name: str) -> ParsedFile:
    """Reads the file `name`, relative to the site's folder, with the site's time zone and step."""
    with as_input_error(name):
        return read_file(site.folder / name, name, source, site.timezone, site.grid.seconds)


def read_content(site: Site, source: Source, name: str, content: bytes) -> ParsedFile:
    """As `read_site_file`, from the file's bytes. Readings keep their stray stamps, to be judged later."""
    with as_input_error(name):
        is_readings = bool(source.values[0].series) and not isinstance(source, PriceFiles)
        return read_file(content, name, source, site.timezone, site.grid.seconds, is_readings)


def no_readable_file_error(errors: list[str]) -> InputError:
    more = f"\nNone of this source's {len(errors)} files can be read." if len(errors) > 1 else ""
    return InputError(errors[0] + more)


def bad_cells_warning(parsed: ParsedFile) -> str | None:
    if not parsed.bad_cells:
        return None
    more = len(parsed.bad_cells) - 1
    return f"{parsed.bad_cells[0]}{f' The table raw_bad_cells lists {more:,} more.' if more else ''}"


def _states(site: Site, patterns: Iterable[str]) -> dict[str, tuple[int, int, int]]:
    states = {}
    for name in sorted({name for pattern in patterns for name in matching(site.folder, pattern)}):
        with suppress(OSError):
            status = (site.folder / name).stat()
            states[name] = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return states


def files_fingerprint(site: Site) -> str:
    """A hash of the names, sizes and times of site.yaml and the files it names."""
    sections = (*site.file_sources, *site.weather, *site.regional, *site.prices, site.maintenance)
    patterns = [pattern for section in sections if section for pattern in section.files]
    return digest(
        _states(
            site,
            filter(
                None, [*site.own_files, site.positions, *site.corrections, ENTERED_CORRECTIONS, *patterns]
            ),
        )
    )
