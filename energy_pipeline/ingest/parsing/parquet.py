"""Reads a Parquet file into a table of text cells."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.table import Table
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError

PARQUET = b"PAR1"


def read_parquet(name: str, data: bytes) -> Table:
    if not data.endswith(PARQUET):
        raise UnfinishedError(name, "the Parquet file has no end")
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        metadata = file.metadata
        limits.check_limit(limits.COLUMNS, metadata.num_columns, "columns", name)
        limits.check_limit(limits.CELLS, metadata.num_rows * metadata.num_columns, "cells", name)
        size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        limits.check_limit(limits.UNPACKED_BYTES, size, "bytes when unpacked", name)
        table = file.read()
        table.validate(full=True)
        columns = {
            title: cells.cast(pa.string()).fill_null("")
            for title, cells in zip(table.column_names, table.columns, strict=True)
            if not pa.types.is_nested(cells.type)
        }
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: the Parquet file cannot be read ({error}). Write it again.") from None
    return Table(name, columns, np.arange(1, len(table) + 1, dtype=np.int32))
