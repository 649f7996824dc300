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
