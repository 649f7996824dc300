"""Checks of plain arguments. Each error opens with the argument's name, as the caller wrote it."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from pydantic import ValidationError

from energy_pipeline.errors import ArgumentError, InputError, suggest
from energy_pipeline.site.base import check_zone
from energy_pipeline.site.clock import Month

PathLike = str | os.PathLike[str]
MonthLike: TypeAlias = str | int | date | pd.Period


@contextmanager
def checking(argument: str = "") -> Iterator[None]:
    """Turns a refusal by the settings' checks into an error about `argument`, or about the refused field."""
    try:
        yield
    except ValidationError as error:
        detail = error.errors()[0]
        message = detail["msg"].removeprefix("Value error, ").replace("Input should", "should")
        raise ArgumentError(": ".join(map(str, [*detail["loc"][:1], message]))) from None
    except (ValueError, InputError) as error:
        raise ArgumentError(f"{argument}: {error}") from error.__cause__


def check_choice(argument: str, given: object, choices: Collection[str]) -> None:
    if not (isinstance(given, str) and given in choices):
        raise ArgumentError(f'{argument}: "{given}" is not known. {suggest(str(given), choices)}')


def as_path(argument: str, given: PathLike) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise ArgumentError(f"{argument}: expected a path, not {type(given).__name__}.")
    return Path(given).expanduser()


def as_zone(given: object) -> str:
    """From a name or a `ZoneInfo`."""
    with checking("timezone"):
        return check_zone(str(given))


def as_moment(argument: str, given: str | date, zone: str) -> pd.Timestamp:
    """In UTC. A time without an offset is local to `zone`."""
    try:
        moment = pd.Timestamp(given if isinstance(given, date) else datetime.fromisoformat(given))
    except (TypeError, ValueError):
        moment = pd.NaT
    if moment is pd.NaT:
        raise ArgumentError(f'{argument} "{given}" is not a time. Write it like 2024-03-01T12:00.')
    try:
        return (moment if moment.tzinfo else moment.tz_localize(zone)).tz_convert("UTC")
    except ValueError:
        raise ArgumentError(
            f'{argument}: the clocks of {zone} skip or repeat "{given}". Add an offset, like +01:00.'
        ) from None


def as_months(first: MonthLike, last: MonthLike, arguments: tuple[str, str]) -> list[Month]:
    """The months from `first` to `last`, both included. A year alone stands for all of its months."""
    start, end = _month(arguments[0], first, of_year=1), _month(arguments[1], last, of_year=12)
    if end < start:
        raise ArgumentError(f"{arguments[1]} {last} is before {arguments[0]} {first}.")
    return start.through(end)


def _month(argument: str, given: MonthLike, of_year: int) -> Month:
    text = f"{given.year}-{given.month}" if isinstance(given, date) else str(given)
    with checking(argument):
        return Month.parse(f"{text}-{of_year}" if text.isdigit() else text)
