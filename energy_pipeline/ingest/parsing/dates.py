"""Calendar dates in any common spelling, and the order of their day and month."""

import re
from datetime import date

import numpy as np

from energy_pipeline.ingest.parsing.table import AmbiguityError, fold

# For Arrow's regular expressions, in which \pL is any letter.
DATE = (
    r"(?:\pL{2,12}\.?,? +)??(?P<date>"
    r"\d{4}[./ -]+\d\d?[./ -]+\d\d?\.?"
    r"|\d\d?[./ -]+\d\d?[./ -]+(?:\d{4}|\d\d)\.?"
    r"|(?:19|20)\d{6}"
    r"|\d{4}[./ -]\pL{3,12}[./ -]\d\d?"
    r"|\d\d?(?:st|nd|rd|th|er)?[./ -]*(?:de )?\pL{3,12}[.,/ -]*(?:de )?(?:\d{4}|\d\d)"
    r"|\pL{3,12}[./ -]+\d\d?(?:st|nd|rd|th)?[,/ -]+\d{4})"
)
# How each month's name starts in the languages of western and northern Europe.
MONTHS = (
    "jan|ene|gen|jaen",
    "feb|fev",
    "mar|maa|mrt|mrz|maer",
    "apr|avr|abr",
    "may|mai|mei|mag|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic|des",
)
NUMERIC_DATE = re.compile(r"\d\d?([./ -]+)\d\d?[./ -]+(\d{4}|\d\d)\.?")


def day_numbers(texts: list[str], order: str) -> np.ndarray:
    """Each date as days since 1970, or NaN. `order`, such as "dmy", is used only for ambiguous dates."""
    return np.array([_day_number(text, order) for text in texts], float)


def _day_number(text: str, order: str) -> float:
    numbers = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    if name := re.search(r"[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", fold(text))):
        month = next((i for i, starts in enumerate(MONTHS, 1) if re.match(starts, name[0])), 0)
        numbers.insert(1, str(month))
        order = "dmy"
    if len(numbers) != 3:
        return np.nan
    if len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (int(numbers[order.index(part)]) for part in "ymd")
    if len(numbers[order.index("y")]) == 2:
        year += 2000 if year < 71 else 1900
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def infer_date_order(
    texts: list[str], format: str | None, place: str, *, timed: bool
) -> tuple[str, str | None]:
    """The order of day, month and year (such as "dmy"), and its strptime format if it had to be inferred.

    The order that makes the most dates valid wins, and then the one that gives the most consecutive days.
    Dates with points are day first. `timed` says that the dates come with times of day. Raises
    AmbiguityError, which names the file `place`, if two orders remain and give different dates.
    """
    stated = "".join(re.findall(r"%-?([dmy])", (format or "").lower().split("%h")[0]))
    if sorted(stated) == ["d", "m", "y"]:
        return stated, None
    ambiguous = [found for text in texts if (found := NUMERIC_DATE.fullmatch(text))]
    if not ambiguous:
        return "dmy", None
    mark, short_year = ambiguous[0][1], len(ambiguous[0][2]) == 2
    orders = ["dmy", "mdy", "ymd"] if short_year and mark == "-" else ["dmy", "mdy"]
    days = {order: day_numbers([found[0] for found in ambiguous], order) for order in orders}
    formats = {
        o: mark.join(f"%{part}" for part in (o if short_year else o.replace("y", "Y"))) for o in orders
    }

    possible = {order: int(np.isfinite(days[order]).sum()) for order in orders}
    candidates = [order for order in orders if possible[order] == max(possible.values())]
    if "." in mark and "dmy" in candidates:
        return "dmy", None
    consecutive = {order: int((np.diff(np.sort(days[order])) == 1).sum()) for order in candidates}
    best = max(candidates, key=consecutive.__getitem__)
    # Without times, 01/01, 01/02, 01/03 may as well be the first of each month.
    if consecutive[best] and (timed or not all(re.search(r"(^|\D)0?1\D", found[0]) for found in ambiguous)):
        candidates = [order for order in candidates if consecutive[order] == consecutive[best]]
    first, last = days[candidates[0]], days[candidates[-1]]
    if not (differing := np.flatnonzero(np.abs(first - last) > 0)).size:
        return candidates[0], formats[candidates[0]] if len(candidates) == 1 else None
    one, other = (date.fromordinal(719163 + int(numbers[differing[0]])) for numbers in (first, last))
    text, one_format, other_format = (
        ambiguous[differing[0]][0],
        formats[candidates[0]],
        formats[candidates[-1]],
    )
    raise AmbiguityError(
        f'{place}: "{text}" may be {one.day} {one:%B %Y} or {other.day} {other:%B %Y}, and no other row '
        f'settles it.\nAdd  format: "{one_format}"  or  format: "{other_format}"  '
        "under this source's time in site.yaml.",
        "format",
        one_format,
    )
