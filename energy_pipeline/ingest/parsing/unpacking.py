"""Unpacks gzip and zip files."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.limits import UNPACKING_ERRORS, ZIP

GZIP = b"\x1f\x8b"
NOT_DATA = {".pdf", ".md", ".html", ".htm", ".png", ".jpg", ".yaml", ".yml", ".zip", ".xsl", ".xslt", ".xsd"}
DOCUMENTS = (".json", ".xml")  # beside a table in an archive, these describe it or repeat it


class UnfinishedError(InputError):
    """A file is truncated, as it is while it is still being written."""

    def __init__(self, name: str, sign: str) -> None:
        super().__init__(f"{name}: {sign}, as if it were still being written. If not, fetch it again.")


def unpack(file: Path | bytes, name: str) -> Iterator[tuple[str, bytes]]:
    """The name and content of a file, or of each file in an archive. Content decides, not the suffix."""
    data = gunzipped(load(file, name) if isinstance(file, Path) else file, name)
    with _explaining_archives(name):
        if data.startswith(ZIP) and not _is_workbook(data):
            yield from _members(data, name)
        else:
            yield name, data


def gunzipped(data: bytes, name: str) -> bytes:
    if data.startswith(GZIP):
        with _explaining_archives(name):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.UNPACKED_BYTES + 1)
        limits.check_limit(limits.UNPACKED_BYTES, len(data), "bytes when unpacked", name)
    return data


@contextmanager
def _explaining_archives(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zipfile.BadZipFile):
        raise UnfinishedError(name, "the archive is incomplete") from None
    except UNPACKING_ERRORS as error:
        raise InputError(f"{name}: cannot be unpacked ({error}). Unpack it yourself.") from None


def load(path: Path, name: str) -> bytes:
    try:
        before = path.stat()
        if not path.is_file():
            raise InputError(f"{name}: not a file. Name one file.")
        limits.check_limit(limits.FILE_BYTES, before.st_size, "bytes", name)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot be opened: {error.strerror}.") from None
    if len(data) != before.st_size:
        raise UnfinishedError(name, "it changed while it was read")
    return data


def _is_workbook(archive: bytes) -> bool:
    return any(
        name.startswith(("xl/", "content.xml")) for name in zipfile.ZipFile(io.BytesIO(archive)).namelist()
    )


def _members(data: bytes, name: str) -> Iterator[tuple[str, bytes]]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [m for m in archive.infolist() if not m.is_dir() and may_hold_data(PurePosixPath(m.filename))]
    members = [m for m in members if not m.filename.lower().endswith(DOCUMENTS)] or members
    limits.check_limit(limits.PACKED_FILES, len(members), "files", name)
    limits.check_limit(limits.UNPACKED_BYTES, sum(m.file_size for m in members), "bytes when unpacked", name)
    for member in sorted(members, key=lambda member: member.filename):
        yield (name if len(members) == 1 else f"{name}/{member.filename}"), archive.read(member)


def may_hold_data(path: PurePosixPath) -> bool:
    """False for documents, hidden files and the lock files of spreadsheet programs."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return not hidden and path.suffix.lower() not in NOT_DATA
