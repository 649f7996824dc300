"""The corrections from `correct` and the portal: a corrections file that the product writes."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from filelock import FileLock

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing, scratch_folder
from energy_pipeline.project import WORK, Project
from energy_pipeline.quality.operator_periods import OperatorPeriod, corrections_in
from energy_pipeline.site.settings import ENTERED_CORRECTIONS, Site

HEADER = ("series", "from", "to", "value", "kwh", "quantity", "note")


class Entered(NamedTuple):
    """As it was typed."""

    series: str
    start: str
    end: str
    value: str = ""
    kwh: str = ""
    quantity: str = ""
    note: str = ""

    @property
    def subject(self) -> tuple[str, ...]:
        return self.series, self.start, self.end, self.quantity


def entered_corrections(site: Site) -> list[Entered]:
    if not (file := site.folder / ENTERED_CORRECTIONS).exists():
        return []
    header, *rows = [
        row for row in csv.reader(io.StringIO(file.read_text("utf-8-sig", "replace"))) if row
    ] or [list(HEADER)]
    if tuple(header) != HEADER or any(len(row) != len(HEADER) for row in rows):
        raise InputError(f"{file}: each line must have the columns {', '.join(HEADER)}.")
    return [Entered(*row) for row in rows]


def as_period(project: Project, correction: Entered) -> OperatorPeriod:
    """Raises InputError if a run would refuse it."""
    with scratch_folder(project.folder(WORK)) as folder:
        (trial := folder / "correction.csv").write_bytes(_as_csv([correction]))
        try:
            [period] = corrections_in(project.site, trial)
        except InputError as error:
            raise InputError(f"The correction was not entered: {str(error).partition(': ')[2]}") from None
    return period


def enter(project: Project, correction: Entered) -> None:
    """It takes the place of an earlier one for the same series and times, and overrules all others."""
    with _editing(project) as entered:
        entered[:] = [*(each for each in entered if each.subject != correction.subject), correction]


def withdraw(project: Project, correction: Entered) -> None:
    with _editing(project) as entered:
        if not any(each.subject == correction.subject for each in entered):
            raise InputError(
                f"{ENTERED_CORRECTIONS} has no correction of {correction.series} with these times."
            )
        entered[:] = [each for each in entered if each.subject != correction.subject]


@contextmanager
def _editing(project: Project) -> Iterator[list[Entered]]:
    with FileLock(project.folder() / "corrections.lock"):
        yield (entered := entered_corrections(project.site))
        with replacing(project.site.folder / ENTERED_CORRECTIONS) as scratch:
            scratch.write_bytes(_as_csv(entered) if entered else b"")


def _as_csv(corrections: list[Entered]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([HEADER, *corrections])
    return text.getvalue().encode()
