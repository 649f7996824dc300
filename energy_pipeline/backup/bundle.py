"""A backup as a file: a plain ZIP, whose manifest has a format stamp and a checksum of each member."""

import errno
import hashlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from pydantic import AwareDatetime, BaseModel, NonNegativeInt

from energy_pipeline.backup.action_log import open_inbox
from energy_pipeline.community.billing.ledger import Ledger
from energy_pipeline.errors import InputError, newer_release
from energy_pipeline.files import replacing
from energy_pipeline.ingest.inbox.store import FILE as INBOX
from energy_pipeline.project import LEDGER, LOGINS, MODELS
from energy_pipeline.sqlite_store import Opener
from energy_pipeline.web.portal.store import Store

FORMAT = 2  # format 1 has no ledger and no inbox
MANIFEST, WAREHOUSE = "manifest.json", "warehouse.duckdb"
STORES: dict[str, Opener] = {LOGINS: Store, LEDGER: Ledger, INBOX: open_inbox}
# No part of a model's path starts with a dot or holds a separator, so none can leave the folder.
MODEL = re.compile(rf"{MODELS}(/[^./\\:\0][^/\\:\0]*)+\.npz")
CHUNK_BYTES = 1 << 20
# ValueError covers a manifest that is not JSON or has wrong fields, and RuntimeError an encrypted member.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError)


class PackedFile(BaseModel):
    bytes: NonNegativeInt
    sha256: str


class Manifest(BaseModel):
    format: int = FORMAT
    site: str
    made_at: AwareDatetime
    files: dict[str, PackedFile] = {}  # by their path in the home folder

    @property
    def models(self) -> list[str]:
        return [name for name in self.files if MODEL.fullmatch(name)]

    def __str__(self) -> str:
        count = len(self.models)
        logins = "the logins" if LOGINS in self.files else "no logins"
        invoices = "the invoices, " * (LEDGER in self.files)
        return f"the warehouse, {invoices}{count:,} model file{'s' * (count != 1)} and {logins}"


class Packer:
    def __init__(self, archive: zipfile.ZipFile, manifest: Manifest) -> None:
        self._archive, self.manifest = archive, manifest

    def add(self, name: str, content: IO[bytes]) -> None:
        with self._archive.open(name, "w", force_zip64=True) as member:
            self.manifest.files[name] = _copy(content, member)


@contextmanager
def packing(path: Path, site: str) -> Iterator[Packer]:
    """The file appears, or replaces an earlier one, only when it is complete."""
    manifest = Manifest(site=site, made_at=datetime.now(UTC))
    with replacing(path) as scratch:
        scratch.touch(mode=0o600)  # it holds members' readings and password hashes
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            yield Packer(archive, manifest)
            archive.writestr(MANIFEST, manifest.model_dump_json(indent=2))


def is_backup(path: Path) -> bool:
    """Whether it looks like one. Only `unpack` tells whether it is sound."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {MANIFEST, WAREHOUSE} <= set(archive.namelist())
    except (OSError, *DAMAGE):
        return False


def unpack(path: Path, folder: Path) -> Manifest:
    """Writes what the manifest lists into an empty folder, and checks each file against its checksum."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = _manifest(archive, path)
            for name, promised in manifest.files.items():
                if archive.getinfo(name).file_size != promised.bytes:
                    raise ValueError(f"{name} has the wrong size")
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(name) as member, (folder / name).open("wb") as file:
                    if _copy(member, file) != promised:
                        raise ValueError(f"{name} does not match its checksum")
    except (*DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's fault, unlike a bad stream or an offset before the file's start
        cause = str(error).strip('"').partition("\n")[0]
        raise InputError(
            f"{path}: damaged, or not a backup of energy-pipeline ({cause}). "
            "Nothing was changed. Try another backup."
        ) from None
    return manifest


def _manifest(archive: zipfile.ZipFile, path: Path) -> Manifest:
    stated = json.loads(archive.read(MANIFEST))
    if stated["format"] > FORMAT:
        raise newer_release(path, stated["format"], FORMAT)
    manifest = Manifest.model_validate(stated)
    if WAREHOUSE not in manifest.files:
        raise ValueError("it holds no warehouse")
    for name in sorted({*manifest.files, *archive.namelist()} - {MANIFEST}):
        is_ours = name in (WAREHOUSE, *STORES) or MODEL.fullmatch(name)
        if not (is_ours and name in manifest.files):
            raise ValueError(f"{name!r} does not belong in one")
    return manifest


def _copy(source: IO[bytes], target: IO[bytes]) -> PackedFile:
    hashed, size = hashlib.sha256(), 0
    while chunk := source.read(CHUNK_BYTES):
        hashed.update(chunk)
        size += len(chunk)
        target.write(chunk)
    return PackedFile(bytes=size, sha256=hashed.hexdigest())
