"""Recognises columns of dates, times and period numbers from a sample of their cells."""

import re
from collections.abc import Callable

from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.table import Table
from energy_pipeline.ingest.parsing.timestamps import EPOCH, looks_like_date, parse_time_of_day, time_part
from energy_pipeline.ingest.parsing.unit_names import find_unit

CLOCK = re.compile(r"\d\d?[:h]\d\d|\d\d? ?[AaPp][Mm]")
DOTTED_CLOCK = re.compile(r"[0-2]\d\.[0-5][05](\.00)?")


def has_dates(table: Table) -> bool:
    return any(time_column_type(table, name) in ("stamp", "date") for name in table.columns)


def time_column_type(table: Table, name: str) -> str | None:
    """Classifies a column as "stamp", "date", "clock" or "period" (such as an hour's number), or None."""
    texts = table.sample(name, 40)

    def most(test: Callable[[str], object]) -> bool:
        return sum(bool(test(text)) for text in texts) > len(texts) / 2

    if (find_unit(name) or vocabulary.names_ids(name)) and not vocabulary.TIME(name):
        return None
    if most(looks_like_date):
        return "stamp" if any(parse_time_of_day(time_part(text))[0] > 0 for text in texts) else "date"
    if most(CLOCK.match) or (vocabulary.PERIOD(name) and most(DOTTED_CLOCK.fullmatch)):
        return "clock"
    if most(EPOCH.fullmatch) and len(set(texts)) > 1:
        return "stamp" if vocabulary.TIME(name) or name == next(iter(table.columns)) else None
    if vocabulary.TIME(name) and most(lambda text: re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text)):
        return "date" if all(text.isdigit() for text in texts) else "stamp"
    named_period = vocabulary.PERIOD(name) and len(set(texts)) > 1
    return "period" if named_period and most(lambda text: re.fullmatch(r"\d{1,4}([.,]\d+)?", text)) else None
