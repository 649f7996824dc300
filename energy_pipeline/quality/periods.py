"""The operator's own small files: corrections, exclusions and the maintenance log."""

import csv
import fnmatch
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.sources import find_files
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.settings import Site

LARGEST_BYTES = 20_000_000
YEARS = range(1970, 2200)
REQUIRED = ("series", "from", "to")
OTHER_NAMES = {"turbine": "series", "announced_at": "announced"}


@dataclass(frozen=True)
class Period:
    """Times are microseconds since 1970."""

    series: str  # a name or a glob
    start: int
    end: int
    note: str = ""
    announced: int | None = None
    quantity: str = ""  # empty for the series' own
    value: float | None = None  # None excludes the period

    def names(self, series: str) -> bool:
        return series == self.series or fnmatch.fnmatchcase(series, self.series)


def read_corrections(site: Site) -> list[Period]:
    lines = _lines(site, site.corrections, ("value", "kwh", "quantity", "note"))
    return [line.correction() for line in lines]


def read_stops(site: Site) -> list[Period]:
    globs = site.maintenance.files if site.maintenance else ()
    return [line.stop() for line in _lines(site, globs, ("note", "announced"))]


@dataclass(frozen=True)
class _Line:
    site: Site
    place: str
    cells: Mapping[str, str]

    def stop(self) -> Period:
        announced = self._time("announced") if self.cells.get("announced") else None
        return Period(self._series(), *self._span(), self.cells.get("note", ""), announced)

    def correction(self) -> Period:
        start, end = self._span()
        value, energy = self._number("value"), self._number("kwh")
        quantity = self.cells.get("quantity", "")
        if energy is not None:
            if value is not None or quantity not in ("", "power"):
                raise self._error("kwh stands in place of a value of power. Leave one of them empty.")
            value = energy / ((end - start) / 3.6e9)
        grid = self.site.grid
        if value is not None and any((time / 1e6 - grid.origin) % grid.seconds for time in (start, end)):
            raise self._error(
                f"a correction must start and end on the site's steps of {grid.seconds // 60} minutes."
            )
        return Period(self._series(), start, end, quantity=quantity, value=value)

    def _series(self) -> str:
        name = self.cells.get("series", "")
        if not name:
            raise self._error("the series is missing. Give its name, or * for all.")
        if not self.site.settings_of(name) and not re.search(r"[*?\[]", name):
            raise self._error(f'site.yaml has no series "{name}". {suggest(name, self.site.series)}')
        return name

    def _span(self) -> tuple[int, int]:
        start, end = self._time("from"), self._time("to")
        if end <= start:
            raise self._error('"to" must be later than "from".')
        return start, end

    def _time(self, column: str) -> int:
        text, zone = self.cells.get(column, ""), self.site.timezone
        try:
            given = datetime.fromisoformat(text)
        except ValueError:
            given = datetime.min
        if given.year not in YEARS:
            raise self._error(f'"{text}" under {column} is not a time. Write it like 2024-03-01 14:00.')
        if len(text) <= len("2024-03-01"):
            # A date alone lasts all day, and what was announced on it is surely known only at its end.
            return midnight(given.date() + timedelta(days=column != "from"), zone).value // 1000
        time = pd.Timestamp(given)
        if not given.tzinfo:
            time = time.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if pd.isna(time):
            raise self._error(f'the clocks change at "{text}" in {zone}. Add its offset, like {text}+01:00.')
        return time.value // 1000

    def _number(self, column: str) -> float | None:
        text = self.cells.get(column, "")
        if not text:
            return None
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            raise self._error(
                f'"{text}" may be {text.replace(",", "")} or {text.replace(",", ".")}. Write one.'
            )
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self._error(
                f'"{text}" under {column} is not a number. Leave it empty to exclude the period.'
            )
        return number

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


def _lines(site: Site, globs: tuple[str, ...], optional: tuple[str, ...]) -> Iterator[_Line]:
    for name in find_files(site, globs):
        yield from _lines_of(site, site.folder / name, (*REQUIRED, *optional))


def _lines_of(site: Site, path: Path, columns: tuple[str, ...]) -> Iterator[_Line]:
    text = _text(path)
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    header: list[str] = []
    try:
        for row in reader:
            place, cells = f"{path}, line {reader.line_num}", [cell.strip() for cell in row]
            if not any(cells):
                continue
            if not header:
                header = _header(place, cells, columns)
            elif any(cells[len(header) :]):
                raise InputError(
                    f'{place}: more cells than columns. Put text with a "{separator}" in quotes.'
                )
            else:
                yield _Line(site, place, dict(zip(header, cells, strict=False)))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save the file as CSV.") from None


def _header(place: str, cells: list[str], columns: tuple[str, ...]) -> list[str]:
    header = [OTHER_NAMES.get(cell.lower(), cell.lower()) for cell in cells]
    for name in filter(None, header):
        if name not in columns:
            raise InputError(f'{place}: unknown column "{name[:40]}". {suggest(name, columns)}')
        if header.count(name) > 1:
            raise InputError(f'{place}: the column "{name}" is given twice. Keep one of them.')
    if missing := [name for name in REQUIRED if name not in header]:
        raise InputError(
            f'{place}: the column "{missing[0]}" is missing. The columns are {", ".join(columns)}.'
        )
    return header


def _text(path: Path) -> str:
    try:
        if path.stat().st_size > LARGEST_BYTES:
            raise InputError(f"{path}: over {LARGEST_BYTES // 10**6} MB. Is this a file of readings?")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", errors="replace")
    if b"\0" in data:
        raise InputError(f"{path}: not a text file. Save it as CSV.")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
