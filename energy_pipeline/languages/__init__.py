"""Texts, days and numbers in a member's language. A model made the translations in the .po files."""

import gettext
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path

from babel import Locale, UnknownLocaleError, dates, numbers

SOURCE = "en"
NAMES = {"en": "English", "de": "Deutsch", "fr": "Français"}


def translatable(text: str) -> str:
    """Marks a text for the catalogues where it is defined. It is translated where it is used."""
    return text


@dataclass(frozen=True)
class Language:
    """Call it to translate a text and fill in its values. By custom, the variable is named `_`."""

    code: str = SOURCE
    country: str | None = None  # which decides how numbers and days are written

    def __call__(self, text: str, /, **values: object) -> str:
        return _translations(self.code).gettext(text).format(**values)

    def word(self, text: str) -> str:
        """For a stored text, which has no values to fill in."""
        return _translations(self.code).gettext(text)

    @property
    def locale(self) -> Locale:
        return _locale(self.code, self.country)

    def day(self, day: date) -> str:
        return self.written(day, "long")

    def month(self, day: date) -> str:
        return self.written(day, "LLLL y")

    def written(self, day: date, pattern: str) -> str:
        """By a pattern of Unicode's, like "EEE d"."""
        return _written(date(day.year, day.month, day.day), pattern, self.locale)

    def ago(self, time: timedelta) -> str:
        return dates.format_timedelta(-time, add_direction=True, threshold=2, locale=self.locale)

    def with_own_marks(self, number: str) -> str:
        """A number that is written like 1,234.5, with this language's marks."""
        return number.translate(_marks(self.locale))

    def span(self, first: date, last: date) -> str:
        return _span(first, last, self.locale)

    def days(self, days: Sequence[date]) -> str:
        """Each run of days as a span."""
        held, one = set(days), timedelta(1)
        firsts, lasts = (sorted(day for day in held if day + side not in held) for side in (-one, one))
        return ", ".join(self.span(first, last) for first, last in zip(firsts, lasts, strict=True))

    def number(self, value: Decimal | int, fewest: int = 0, most: int = 9) -> str:
        """With that many decimals."""
        whole, _, decimals = f"{Decimal(value):z,.{max(most, fewest)}f}".partition(".")
        written = f"{whole}.{decimals.rstrip('0').ljust(fewest, '0')}".rstrip(".")
        return self.with_own_marks(written).replace("-", "\N{MINUS SIGN}")

    def money(self, amount: Decimal, currency: str) -> str:
        return f"{self.number(amount, 2, 2)}\N{NO-BREAK SPACE}{currency}"

    def percent(self, share: Decimal) -> str:
        space = "" if self.code == SOURCE else "\N{NO-BREAK SPACE}"
        return f"{self.number(share * 100, 0, 4)}{space}%"


@lru_cache(maxsize=4096)
def _written(day: date, pattern: str, locale: Locale) -> str:
    return dates.format_date(day, pattern, locale)


@lru_cache(maxsize=1024)
def _span(first: date, last: date, locale: Locale) -> str:
    return dates.format_interval(first, last, "yMMMd", locale=locale)


@cache
def _marks(locale: Locale) -> dict[int, str]:
    return str.maketrans({",": numbers.get_group_symbol(locale), ".": numbers.get_decimal_symbol(locale)})


@cache
def _locale(code: str, country: str | None) -> Locale:
    try:
        return Locale(code, country if code != SOURCE or country in ("US", "CA") else "GB")
    except UnknownLocaleError:
        return Locale(code)


@cache
def _translations(code: str) -> gettext.NullTranslations:
    """The catalogue is compiled as it is read, so no compiled file can be out of date."""
    from babel.messages import mofile, pofile

    if code == SOURCE:
        return gettext.NullTranslations()
    compiled = io.BytesIO()
    with Path(__file__).with_name(f"{code}.po").open("rb") as file:
        mofile.write_mo(compiled, pofile.read_po(file))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))
