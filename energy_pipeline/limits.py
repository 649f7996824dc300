"""How much a file may hold. Each limit is far above real use, and is checked before the work it bounds."""

import io
import re
import zipfile
import zlib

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

ZIP = b"PK\x03\x04"
UNPACKING_ERRORS = (EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def check_limit(limit: int, found: float, what: str, place: str) -> None:
    """Raises InputError if `found` is over `limit`. `what` is the unit, and `place` names the file."""
    if found > limit:
        raise InputError(f"{place}: more than {limit:,} {what}, which is the limit. Split it or trim it.")


def check_workbook_size(workbook: bytes, name: str) -> None:
    """Raises InputError for a workbook that is too large, or whose used range would not fit in memory."""
    if not workbook.startswith(ZIP):  # the older format is not packed, and has few rows and columns
        return
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    size = sum(member.file_size for member in archive.infolist())
    check_limit(WORKBOOK_BYTES, size, "bytes when unpacked", name)
    for sheet in (archive.read(member) for member in archive.namelist() if "worksheets/" in member):
        rows = max(map(int, re.findall(rb' r="[A-Z]*(\d{5,12})"', sheet)), default=10_000)
        letters = max(re.findall(rb' r="([A-Z]{2,8})\d', sheet), key=lambda at: (len(at), at), default=b"Z")
        columns = sum((letter - ord("@")) * 26**i for i, letter in enumerate(reversed(letters)))
        check_limit(COLUMNS, columns, "columns", name)
        check_limit(SHEET_CELLS, rows * columns, "cells in a sheet", name)
