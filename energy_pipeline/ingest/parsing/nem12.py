"""NEM12, the Australian market's format for interval data (AEMO, Meter Data File Format Specification)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.dates import day_numbers
from energy_pipeline.ingest.parsing.delimited import Row
from energy_pipeline.ingest.parsing.numbers import looks_like_number
from energy_pipeline.ingest.parsing.table import BadCell, Table
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError
from energy_pipeline.site.sources import Time

MARKET_TIME = "Etc/GMT-10"  # UTC+10 all year, in every state
MAX_VALUES = 20_000_000


@dataclass
class IntervalRecord:
    """A 300 record, with the 200 record above it."""

    line: int
    nmi: str
    suffix: str
    unit: str
    starts: np.ndarray
    values: list[str]
    qualities: list[str]


def is_nem12(head: list[Row]) -> bool:
    kinds = [cells[0] for _, cells in head if any(cells)]
    return kinds[:1] in (["100"], ["200"]) and "200" in kinds[:2] and "300" in kinds[:4]


def read_nem12(name: str, rows: Iterable[Row]) -> Table:
    """A row for each interval, with the columns nmi, suffix, start, end, value, unit and quality."""
    days: list[IntervalRecord] = []
    bad_cells: list[BadCell] = []
    stream, is_open, count = [], False, 0
    for line, cells in rows:
        try:
            match cells[0]:
                case "100" | "900":
                    is_open = cells[0] == "100"
                case "200":
                    stream = cells
                case "300":
                    days.append(_day(line, stream, cells))
                    count += len(days[-1].values)
                case "400" if days and not (bad_cells and bad_cells[-1].line > days[-1].line):
                    for i in range(int(cells[1]) - 1, int(cells[2])):
                        days[-1].qualities[i] = cells[3]
        except (ValueError, IndexError):
            bad_cells.append(BadCell(name, line, None, ",".join(cells)[:60], "not a valid NEM12 record"))
        limits.check_limit(MAX_VALUES, count, "values", name)
    if is_open:
        raise UnfinishedError(name, "the closing 900 record is missing")
    if len(bad_cells) >= len(days):
        where = f", line {bad_cells[0].line}" if bad_cells else ""
        raise InputError(f"{name}{where}: most NEM12 records are not valid. Fetch the file again.")
    return _table(name, days, bad_cells)


def _day(line: int, stream: list[str], cells: list[str]) -> IntervalRecord:
    minutes, [day] = int(stream[8]), day_numbers([cells[1][:8]], "ymd")
    if minutes < 1 or 1440 % minutes:
        raise ValueError(minutes)
    count = 1440 // minutes
    values, quality = cells[2 : 2 + count], "".join(cells[2 + count : 3 + count])
    if len(values) < count or looks_like_number(quality) or re.fullmatch(r"[AEFNSV]\d*", values[-1]):
        raise ValueError(count)
    starts = np.datetime64(int(day), "D") + np.arange(count + 1) * np.timedelta64(minutes * 60, "s")
    return IntervalRecord(
        line, stream[1], stream[4] or stream[3], stream[7], starts, values, [quality] * count
    )


def _table(name: str, days: list[IntervalRecord], bad_cells: list[BadCell]) -> Table:
    which = np.repeat(np.arange(len(days)), [len(day.values) for day in days])
    columns = {
        "nmi": pa.array([day.nmi for day in days]).take(which),
        "suffix": pa.array([day.suffix for day in days]).take(which),
        "start": pa.array(np.concatenate([day.starts[:-1] for day in days])).cast(pa.string()),
        "end": pa.array(np.concatenate([day.starts[1:] for day in days])).cast(pa.string()),
        # Quality N stands for no data, although a zero is written.
        "value": pa.array(
            ["" if q == "N" else v for d in days for v, q in zip(d.values, d.qualities, strict=True)]
        ),
        "unit": pa.array([day.unit for day in days]).take(which),
        "quality": pa.array([quality for day in days for quality in day.qualities]),
    }
    return Table(
        name,
        {title: pa.chunked_array([cells]) for title, cells in columns.items()},
        np.array([day.line for day in days])[which],
        time=Time(column=("start",), until=("end",), marks="start", zone=MARKET_TIME),
        bad_cells=bad_cells,
    )
