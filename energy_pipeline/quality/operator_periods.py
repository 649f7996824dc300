"""The operator's own small files: corrections, exclusions and the maintenance log."""

import fnmatch
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.ingest.sources.files import find_files, matching
from energy_pipeline.ingest.sources.operator_tables import OperatorTable, TableLayout
from energy_pipeline.site.settings import ENTERED_CORRECTIONS, Site
from energy_pipeline.site.units import POWERS
from energy_pipeline.stable_ids import stable_id

REQUIRED = ("series", "from", "to")
OTHER_NAMES = {"turbine": "series", "announced_at": "announced"}
CORRECTIONS = TableLayout(
    REQUIRED,
    ("value", "kwh", "quantity", "note"),
    OTHER_NAMES,
    times=("from", "to"),
    numbers=("value", "kwh"),
)
STOPS = TableLayout(REQUIRED, ("note", "announced"), OTHER_NAMES, times=("from", "to", "announced"))


@stable_id("Period")
@dataclass(frozen=True)
class OperatorPeriod:
    """A line of an operator's file: a stop, a correction or an exclusion. Times are epoch microseconds."""

    series: str  # a name or a glob
    start: int
    end: int
    note: str = ""
    announced: int | None = None
    quantity: str = ""  # empty for the series' own
    value: float | None = None  # None excludes the period

    def names(self, series: str) -> bool:
        """Whether this period applies to the series."""
        return series == self.series or fnmatch.fnmatchcase(series, self.series)


def read_corrections(site: Site) -> list[OperatorPeriod]:
    return [line.correction() for line in _lines(site, _correction_files(site), CORRECTIONS)]


def read_noted_corrections(site: Site) -> list[OperatorPeriod]:
    """With their notes, which `read_corrections` leaves out so that a reworded one redoes no masks."""
    return [line.noted_correction() for line in _lines(site, _correction_files(site), CORRECTIONS)]


def read_stops(site: Site) -> list[OperatorPeriod]:
    globs = site.maintenance.files if site.maintenance else ()
    return [line.stop() for line in _lines(site, find_files(site, globs), STOPS)]


def corrections_in(site: Site, file: Path) -> list[OperatorPeriod]:
    return [line.correction() for line in _lines(site, [str(file)], CORRECTIONS)]


def _correction_files(site: Site) -> list[str]:
    """The entered ones come last, and so overrule the others."""
    listed = [name for name in find_files(site, site.corrections) if name != ENTERED_CORRECTIONS]
    return [*listed, *matching(site.folder, ENTERED_CORRECTIONS)]


@dataclass(frozen=True)
class _Line:
    site: Site
    file: OperatorTable
    row: int

    def stop(self) -> OperatorPeriod:
        announced = self._time("announced") if self._text("announced") else None
        return OperatorPeriod(self._series(), *self._span(), self._text("note"), announced)

    def noted_correction(self) -> OperatorPeriod:
        return replace(self.correction(), note=self._text("note"))

    def correction(self) -> OperatorPeriod:
        start, end = self._span()
        value, energy = self.file.number(self.row, "value"), self.file.number(self.row, "kwh")
        quantity = self._text("quantity")
        if energy is not None:
            if value is not None or quantity not in ("", *POWERS):
                raise self._error("kwh stands in place of a value of power. Leave one of them empty.")
            value = energy / ((end - start) / 3.6e9)
        grid = self.site.grid
        if value is not None and any((time / 1e6 - grid.origin) % grid.seconds for time in (start, end)):
            raise self._error(
                f"a correction must start and end on the site's steps of {grid.seconds // 60} minutes."
            )
        return OperatorPeriod(self._series(), start, end, quantity=quantity, value=value)

    def _series(self) -> str:
        name = self._text("series")
        if not name:
            raise self._error("the series is missing. Give its name, or * for all.")
        if not (self.site.settings_of(name) or name in self.site.state_series or re.search(r"[*?\[]", name)):
            raise self._error(f'site.yaml has no series "{name}". {suggest(name, self.site.series)}')
        return name

    def _span(self) -> tuple[int, int]:
        start, end = self._time("from"), self._time("to")
        if self.file.may_hide_midnight(self.row, "to"):
            day = self._text("to")
            raise self._error(
                f'in a workbook, "{day}" under to may be the start or the end of that day. '
                f"Type it as text: '{day} 00:00 or '{day} 24:00."
            )
        if end <= start:
            raise self._error('"to" must be later than "from".')
        return start, end

    def _time(self, column: str) -> int:
        # A date without a time covers the whole day, so "to" and "announced" mean the end of that day.
        return self.file.time(self.row, column, ends=column != "from").value // 1000

    def _text(self, column: str) -> str:
        return self.file.text(self.row, column)

    def _error(self, message: str) -> InputError:
        return self.file.error(self.row, message)


def _lines(site: Site, names: list[str], layout: TableLayout) -> Iterator[_Line]:
    for name in names:
        if (site.folder / name).stat().st_size:
            file = OperatorTable.read(site.folder / name, layout, site.timezone)
            yield from (_Line(site, file, row) for row in range(len(file.table)))
