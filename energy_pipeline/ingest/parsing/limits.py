"""How much a file may hold. Each limit is far above real use, and is checked before the work it bounds."""

from energy_pipeline.errors import InputError

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 1_000_000_000
WORKBOOK_BYTES = 300_000_000  # unpacked; a workbook's cells all become Python objects
DOCUMENT_BYTES = 100_000_000  # of JSON or XML, whose values all become Python objects
DEPTH = 32  # of JSON or XML
PACKED_FILES = 5_000
COLUMNS = 5_000
CELLS = 200_000_000
SHEET_CELLS = 50_000_000
SERIES = 5_000
SPAN_YEARS = 50
FIRST_YEAR, LAST_YEAR = 1971, 2100


def check_limit(limit: int, found: float, what: str, place: str) -> None:
    """Raises InputError if `found` is over `limit`. `what` is the unit, and `place` names the file."""
    if found > limit:
        raise InputError(f"{place}: more than {limit:,} {what}, which is the limit. Split it or trim it.")
