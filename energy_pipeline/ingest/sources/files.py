"""Finds a source's files, detects changes to them, and reads them without a warehouse."""

import glob
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.hashing import digest
from energy_pipeline.ingest.reading.channels import ParsedFile, batches, counters_to_intervals
from energy_pipeline.ingest.reading.reader import read_file
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

log = logging.getLogger(__name__)
# Raise this when a file would be read differently, so that every file is read again.
READER_VERSION = 1
MAX_LOGGED = 5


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
        is_readings = bool(source.values[0].series)
        return read_file(content, name, source, site.timezone, site.grid.seconds, is_readings)


def read_source(site: Site, source: Source) -> pd.DataFrame:
    """A source's values, with one row for each name, quantity, issue time and start.

    The columns are path, line, name (the series or place), quantity, issued_at, starts_at, ends_at,
    value, known_at and note. A file that cannot be read is left out with a warning, unless all are.
    """
    parsed_files, errors = {}, []
    for name in find_files(site, source.files):
        try:
            parsed_files[name] = read_site_file(site, source, name)
        except InputError as error:
            errors.append(str(error))
    if not parsed_files:
        raise no_readable_file_error(errors)
    channels = []
    for name in sorted(parsed_files, key=lambda name: (parsed_files[name].last_stamp, name)):
        errors += filter(None, [*parsed_files[name].warnings, bad_cells_warning(parsed_files[name])])
        channels += [
            channel.with_rows(channel.rows.assign(path=name)) for channel in parsed_files[name].channels
        ]
    _log_first_few(errors)
    frames = []
    for channel in counters_to_intervals(channels)[0]:
        rows = pa.concat_tables(batches([channel], source.delay, always_known=bool(source.values[0].place)))
        frames.append(rows.drop_columns("register").to_pandas().assign(path=channel.columns["path"]))
    key = ["name", "quantity", "issued_at", "starts_at"]
    return pd.concat(frames).drop_duplicates(key, keep="last").sort_values(key, ignore_index=True)


def _log_first_few(messages: Sequence[str]) -> None:
    """Logs the first five messages and a count of the rest, as a thousand files may share one fault."""
    for message in messages[:MAX_LOGGED]:
        log.warning("%s", message)
    if len(messages) > MAX_LOGGED:
        log.warning("And %d more.", len(messages) - MAX_LOGGED)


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
    spot = site.tariff.spot if site.tariff else None
    sections = (*site.readings, *site.weather, *site.regional, spot, site.maintenance)
    patterns = [pattern for section in sections if section for pattern in section.files]
    return digest(_states(site, filter(None, [site.file.name, site.positions, *site.corrections, *patterns])))
