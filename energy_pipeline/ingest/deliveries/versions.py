"""The contents that each file has had, kept so that they can be read again with other settings.

A version is stored whole, or as what was appended to the one before, or as its lines that the one before
lacks. A version that is not appended, together with those appended to it, makes a chain.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from energy_pipeline.warehouse.database import Connection

Form = Literal["whole", "appended", "edited", "unknown"]
MAX_EDITS = 32  # in a row, which bounds the work of rebuilding the newest content
FRAME_BYTES = 8_000_000
MAX_EDITED_BYTES = 50_000_000  # a larger content is stored whole, as comparing lines takes much memory


class Version(NamedTuple):
    version: int
    arrived_at: datetime
    form: Form
    lines: int
    packed: bytes | None


class Chain(NamedTuple):
    versions: list[Version]
    content: bytes | None  # of the last version; None if it is unknown


def packed(data: bytes) -> bytes:
    """In frames, since compressing takes a buffer as large as its input."""
    codec, view = pa.Codec("zstd", 3), memoryview(data)
    starts = range(0, len(data) or 1, FRAME_BYTES)
    frames = (codec.compress(view[start : start + FRAME_BYTES], asbytes=True) for start in starts)
    return b"".join([len(data).to_bytes(8, "big"), *frames])


def unpacked(data: bytes) -> bytes:
    return pa.decompress(data[8:], int.from_bytes(data[:8], "big"), "zstd", asbytes=True)


def edits(before: bytes, after: bytes) -> bytes:
    """`after`, as the position of each of its lines in `before`, followed by the lines that are not there."""
    known = {line: position for position, line in enumerate(before.split(b"\n"))}
    lines = after.split(b"\n")
    positions = np.array([known.get(line, -1) for line in lines])
    steps = np.diff(positions, prepend=0).astype("<i4").tobytes()  # mostly ones, which compress to nothing
    new = b"\n".join(itertools.compress(lines, positions < 0))
    return len(steps).to_bytes(8, "big") + steps + new


def _edited(before: bytes, changes: bytes) -> bytes:
    end = 8 + int.from_bytes(changes[:8], "big")
    old, new = before.split(b"\n"), iter(changes[end:].split(b"\n"))
    positions = np.frombuffer(changes[8:end], "<i4").cumsum().tolist()
    return b"\n".join([old[position] if position >= 0 else next(new) for position in positions])


def chains(versions: Iterable[Version]) -> Iterator[Chain]:
    """One file's contents, oldest first."""
    groups: list[list[Version]] = []
    for version in versions:
        if version.form != "appended":
            groups.append([])
        groups[-1].append(version)
    content = b""
    for group in groups:
        if group[0].form == "unknown":
            yield Chain(group, None)
            continue
        first, *appended = (unpacked(version.packed or b"") for version in group)
        content = b"".join([_edited(content, first) if group[0].form == "edited" else first, *appended])
        yield Chain(group, content)


def load_versions(db: Connection, file_ids: Sequence[int], *, all_chains: bool) -> dict[int, list[Version]]:
    """By file. Without `all_chains`, only those that are needed to rebuild its newest content."""
    query = """
        with listed as (
            select version, file_id from raw_versions where file_id in $ids::bigint[]
            qualify $all or version >= max(version) filter (form = 'whole') over (partition by file_id)
        )
        select file_id, version, arrived_at, form, lines, coalesce(changes, content)
        from (from raw_versions where version >= (select min(version) from listed))
        semi join listed using (version)
        left join (from raw_contents semi join listed using (version)) using (version)
        order by version"""
    found: dict[int, list[Version]] = {file_id: [] for file_id in file_ids}
    for file_id, *rest in db.execute(query, {"ids": list(file_ids), "all": all_chains}).fetchall():
        found[file_id].append(Version(*rest))
    return found


def store_versions(db: Connection, versions: Sequence[tuple[int, Version]]) -> None:
    """Adds pairs of a file's id and a version."""
    rows = pa.Table.from_pylist([{"file_id": file_id, **version._asdict()} for file_id, version in versions])
    db.register("arrived", rows)
    db.execute("""
        insert into raw_versions
        select version, file_id, arrived_at, form, lines, if(form = 'whole', null, packed) from arrived;
        insert into raw_contents select version, packed from arrived where form = 'whole'
    """)
    db.unregister("arrived")


def delete_versions(db: Connection, query: str) -> None:
    """Deletes the versions that an SQL query lists."""
    db.execute(f"create or replace temp table unwanted as {query}")
    for table in ("raw_contents", "raw_versions"):
        db.execute(f"delete from {table} where version in (from unwanted)")
