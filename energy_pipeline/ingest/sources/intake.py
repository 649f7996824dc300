"""Parses one file's contents, one after another, into rows and versions that are ready to be stored."""

import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, ConfigDict

from energy_pipeline.errors import explaining_full_disk
from energy_pipeline.ingest.deliveries.adding import PARSED, Arrival
from energy_pipeline.ingest.deliveries.removing import EVERY_VERSION
from energy_pipeline.ingest.deliveries.stretches import Stretch
from energy_pipeline.ingest.deliveries.tables import COUNTERS, EVER, WEATHER, tables_of
from energy_pipeline.ingest.deliveries.versions import Chain
from energy_pipeline.ingest.parsing.delimited import count_lines
from energy_pipeline.ingest.parsing.formats import is_text
from energy_pipeline.ingest.reading.channels import BATCH_ROWS, Channel, ParsedFile, batches
from energy_pipeline.ingest.sources.stamps import VERDICTS, Clock, EarlyRow, judge
from energy_pipeline.ingest.sources.tails import Tail, find_tail, read_tail
from energy_pipeline.site.live import LiveSource
from energy_pipeline.site.settings import Site
from energy_pipeline.site.sources import Source

Reader = Callable[[Site, Any, str, bytes], ParsedFile]  # takes the site, a source, a path and its content


class FileState(BaseModel):
    """What the next content of a file is compared with. Times are epoch seconds."""

    model_config = ConfigDict(ser_json_inf_nan="strings")  # a file without a row starts at infinity

    raw_hash: str = ""  # of the file's bytes, which differ from its content if it is gzipped
    raw_size: int = 0
    size: int = 0  # of the content
    is_text: bool = False
    chain: int = 0  # the version that the content has grown from
    edits: int = 0  # how many versions since a whole one were stored as edits
    first_start: float = EVER
    reach: float = EVER  # the latest end that the file has ever given
    early: list[EarlyRow] = []
    open_line: int | None = None
    tail: Tail | None = None


@dataclass
class Parsed:
    arrival: Arrival
    stretches: dict[str, list[Stretch]]
    last_end: float


@dataclass
class Intake:
    """`state`, `lines` and `row_count` are of the content last read. Without a state, no row is stored."""

    site: Site
    source: Source | LiveSource
    section: str
    path: str
    reader: Reader
    folder: Path  # for scratch files
    state: FileState | None = None
    lines: int = 0
    row_count: int = 0
    parsed: list[Parsed] = field(default_factory=list)
    whole: ParsedFile | None = None  # the faults of the content last read, unless only its tail was parsed

    def read_chain(self, chain: Chain) -> None:
        """Reads a kept content again, and gives each row to the version in which its line arrived."""
        assert chain.content is not None
        arrivals = np.array([version.arrived_at.timestamp() for version in chain.versions])
        clock = Clock(arrivals, np.array([version.lines for version in chain.versions]))
        arrival = self._take(chain.content, self._parse(chain.content), clock, chain.versions[-1].lines)
        arrival.versions = [version.version for version in chain.versions]
        assert self.state
        self.state.chain = arrival.versions[0]

    def read_new(self, content: bytes, now: datetime, *, grown: bool) -> Arrival:
        """`grown` says that the content starts with the one before."""
        state, parsed = self.state, None
        if grown and state and state.tail:
            parsed = read_tail(content, state.tail, self.lines, self._parse)
        lines, from_line = 0, None
        if parsed and state and state.tail:
            lines = state.tail.line - 1 + count_lines(content[state.tail.offset :])
            from_line = state.open_line or self.lines + 1
        clock = Clock(np.array([now.timestamp()]), np.zeros(1))
        arrival = self._take(
            content, parsed or self._parse(content), clock, lines or count_lines(content), from_line
        )
        arrival.grown = grown
        return arrival

    def read_arrived(self, content: bytes, parsed: ParsedFile, now: datetime) -> Arrival:
        """A live source's new lines. A line for a time that it has given before is a correction."""
        clock, is_first = Clock(np.array([now.timestamp()]), np.zeros(1)), self.state is None
        lines = self.lines + count_lines(content)
        arrival = self._take(content, parsed, clock, lines, None if is_first else self.lines + 1)
        arrival.grown, arrival.chain = not is_first, EVERY_VERSION[1]
        return arrival

    def _parse(self, content: bytes) -> ParsedFile:
        return self.reader(self.site, self.source, self.path, content)

    def _take(
        self, content: bytes, parsed: ParsedFile, clock: Clock, lines: int, from_line: int | None = None
    ) -> Arrival:
        """With `from_line`, `parsed` is the file's tail, and its rows before that line are stored."""
        before, channels = self.state, parsed.channels
        state = before.model_copy() if before else FileState()
        state.size, state.is_text, state.tail = (
            len(content),
            is_text(content),
            find_tail(content, lines, parsed),
        )
        if from_line:
            self.row_count += sum(int((each.columns["line"] > self.lines).sum()) for each in channels)
            channels = [rows for each in channels if (rows := each.where(each.columns["line"] >= from_line))]
        else:
            self.row_count = sum(map(len, channels))
            self.whole = ParsedFile(bad_cells=parsed.bad_cells, warnings=parsed.warnings)
        stretches: dict[str, list[Stretch]] = {}
        if self.section == "readings":
            channels, stretches, state.early, state.open_line = judge(
                channels,
                clock,
                state.early,
                self.site.timezone,
                trusted=self.source.trust_stamps,
                is_in_order=isinstance(self.source, Source),
            )
            if state.early or not (from_line or _ends_in_order(channels, state.tail)):
                state.tail = None
        first = min((each.columns["start"].min() for each in channels), default=np.inf)
        last = max((each.columns["end"].max() for each in channels), default=EVER)
        tables = {COUNTERS if each.counter else tables_of(self.section)[0] for each in channels}
        arrival = Arrival(
            self._write(channels, clock), tables, sum(map(len, channels)), tail_only=bool(from_line)
        )
        if before:
            arrival.held_from, arrival.chain, arrival.mirror = (
                before.first_start,
                before.chain,
                self.source.mirror,
            )
            if not from_line:
                arrival.compare_from = EVER if self.source.mirror else min(first, before.first_start)
            elif first < before.reach:
                arrival.compare_from = first
        state.first_start = min(first, state.first_start) if from_line else first
        starts_after = max((each.columns["start"].max() + 1 for each in channels), default=EVER)
        state.reach = max(state.reach, last, starts_after)
        self.state, self.lines = state, lines
        self.parsed.append(Parsed(arrival, stretches, last))
        return arrival

    def _write(self, channels: list[Channel], clock: Clock) -> Path:
        path, is_large = self.folder / f"{uuid.uuid4().hex}.arrow", sum(map(len, channels)) > BATCH_ROWS
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=is_large)
        own = (each.columns.get("verdict", np.zeros(len(each), np.int8)) for each in channels)
        verdicts, texts = np.concatenate([np.empty(0, np.int8), *own]), pa.array(VERDICTS, pa.string())
        with explaining_full_disk(self.folder), pa.ipc.new_stream(path, PARSED, options=options) as out:
            for batch in batches(
                channels, self.source.delay, always_known=WEATHER in tables_of(self.section)
            ):
                added = [texts.take(verdicts[: len(batch)]), clock.pieces(batch["line"].to_numpy())]
                out.write_table(pa.table([*batch.columns, *added], schema=PARSED))
                verdicts = verdicts[len(batch) :]
        return path


def _ends_in_order(channels: list[Channel], tail: Tail | None) -> bool:
    """Whether no row of the tail is astray. Later rows may change the verdict on such a one."""
    return not (tail and any(c.columns["verdict"][c.columns["line"] >= tail.line].any() for c in channels))


def sha256(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()
