"""Numbers and days as people and banks write them. What cannot be read raises ValueError with a sentence."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Self

from dateutil import parser

NUMBER = re.compile(
    r"(?P<before>[-+(]?)(?:€|£|[A-Z]{3})?(?P<sign>[-+]?)(?P<digits>[\d.,]*\d)(?:€|£|[A-Z]{3})?(?P<after>[-+)]?)"
)
SPREADSHEET_EPOCH = date(1899, 12, 30)
DAY_ADVICE = "Write it like 2024-03-18."


def read_number(text: str, *, is_money: bool = False) -> Decimal:
    """With either decimal mark. Money has at most two decimals, so there 1.234 is over a thousand."""
    found = NUMBER.fullmatch(re.sub("[\\s'\u2019]", "", text).replace("\u2212", "-"))
    if not found or (found["before"] == "(") != (found["after"] == ")"):
        raise ValueError(f'"{text}" is not a number.')
    digits = found["digits"]
    if is_money and re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", digits):
        digits = re.sub("[.,]", "", digits)
    elif grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+", digits):
        digits = digits.replace(grouped[1], "")
    if not re.fullmatch(r"\d{0,12}[.,]\d+|\d{1,12}", digits):
        raise ValueError(f'"{text}" is not a number.')
    is_negative = {found["before"], found["sign"], found["after"]} & {"-", "("}
    return Decimal(digits.replace(",", ".")) * (-1 if is_negative else 1)


def read_share(text: str) -> Decimal:
    """Like 0.25, 25% or 1/4."""
    if fraction := re.fullmatch(r"(\d{1,6}) ?/ ?([1-9]\d{0,5})", text):
        return Decimal(fraction[1]) / Decimal(fraction[2])
    try:
        return read_number(text[:-1]) / 100 if text.endswith("%") else read_number(text)
    except ValueError:
        raise ValueError(f'"{text}" is not a share. Write it like 0.25 or 25%.') from None


@dataclass(frozen=True)
class DayReader:
    """Reads the days of one file. 03/04/2024 is read only if another of them shows which part is the day."""

    day_first: bool | None

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        orders: set[bool] = set()
        for text in set(texts):
            found = _readings(text)
            if len(found) == 1 and re.match(r"\d\d?[-/]\d\d?[-/]", text):
                orders |= found.keys()
        return cls(orders.pop() if len(orders) == 1 else None)

    def read(self, text: str) -> date:
        found = _readings(text)
        if not found:
            raise ValueError(f'"{text}" is not a day. {DAY_ADVICE}')
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if self.day_first is None:
            either = " or ".join(f"{day.day} {day:%B %Y}" for day in found.values())
            raise ValueError(f'"{text}" may be {either}. {DAY_ADVICE}')
        return found[self.day_first]


def _readings(text: str) -> dict[bool, date]:
    """The days that a text may be, by whether the day comes before the month."""
    if re.fullmatch(r"[3-7]\d{4}", text):
        return {True: SPREADSHEET_EPOCH + timedelta(int(text))}
    if numbers := re.match(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)(?:$|[ T,])", text):
        one, other, year = int(numbers[1]), int(numbers[3]), int(numbers[4])
        orders = {True: (other, one)} | ({} if numbers[2] == "." else {False: (one, other)})
        found = {}
        for day_first, (month, day) in orders.items():
            with suppress(ValueError):
                found[day_first] = date(year + 2000 * (year < 100), month, day)
        return found
    if not re.match(r"\d{4}[-/. ]?(0?\d|1[0-2])\D|\d{8}$|.*[a-zA-Z]{3}", text):
        return {}
    try:  # Two defaults show whether a part of the day is missing.
        days = {
            parser.parse(text, default=datetime(*each), ignoretz=True).date()
            for each in ((4, 1, 1), (8, 3, 3))
        }
    except (ValueError, OverflowError):
        return {}
    return {True: days.pop()} if len(days) == 1 else {}
