"""Writing the files that a command was asked for."""

from pathlib import Path

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing


def write_file(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another folder with --out.") from None


def aligned(rows: list[list[str]], sides: str) -> list[str]:
    """A table as lines. `sides` has a < or a > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, sides, widths, strict=True) for row in rows)
    return ["  ".join(f"{cell:{side}{width}}" for cell, side, width in row).rstrip() for row in cells]
