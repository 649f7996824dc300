"""Writing the files and the lines that a command was asked for."""

import os
from collections.abc import Iterable
from pathlib import Path

import click

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing, scratch_folder
from energy_pipeline.project import IN_PORTAL


def write_file(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another folder with --out.") from None


def write_files(folder: Path, files: Iterable[tuple[str, bytes]]) -> int:
    """For many files that can be written again, so it does not wait for the disk. Returns their number."""
    count = 0
    try:
        with scratch_folder(folder) as scratch:
            for name, content in files:
                (scratch / name).write_bytes(content)
                (scratch / name).replace(folder / name)
                count += 1
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another folder with --out.") from None
    return count


def section(title: str, lines: Iterable[str]) -> None:
    """Nothing is printed without lines."""
    if body := "".join(f"  {line}\n" for line in lines):
        click.echo(f"{title}\n{body}")


def hint(text: str) -> None:
    """What to type next. The portal has a button for it instead."""
    if IN_PORTAL not in os.environ:
        click.echo(text)
