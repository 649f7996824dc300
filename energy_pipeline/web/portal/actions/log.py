"""The actions that operators have asked for, in the inbox, each with a folder for its files."""

import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.errors import explaining_full_disk
from energy_pipeline.files import made_folder
from energy_pipeline.ingest.inbox.store import Inbox
from energy_pipeline.project import ACTIONS
from energy_pipeline.web.portal.actions.kinds import FILES, KINDS, UPLOAD

State = Literal["waiting", "running", "done", "failed", "interrupted"]
TONES = {"done": "good", "failed": "bad", "interrupted": "warn"}
COLUMNS = "id, kind, fields, login, asked_at, state, ended_at"
OUTPUT, MOST_OUTPUT_BYTES, FILES_KEPT_DAYS = "output.txt", 500_000, 30


@dataclass(frozen=True)
class Action:
    id: int
    kind: str
    fields: dict[str, str]
    login: str
    asked_at: datetime
    state: State
    ended_at: datetime | None

    @classmethod
    def of(cls, row: tuple) -> Self:
        number, kind, fields, login, asked, state, ended = row
        asked_at, ended_at = (at and datetime.fromtimestamp(at, UTC) for at in (asked, ended))
        return cls(number, kind, json.loads(fields), login, asked_at, state, ended_at)

    @property
    def title(self) -> str:
        return KINDS[self.kind].titled(self.fields)

    @property
    def is_over(self) -> bool:
        return self.state not in ("waiting", "running")

    @property
    def tone(self) -> str:
        return TONES.get(self.state, "info")


class ActionLog:
    def __init__(self, home: Path, clock: Callable[[], float]) -> None:
        self.home, self._clock = home, clock

    @cached_property
    def _inbox(self) -> Inbox:
        return Inbox(self.home)

    def close(self) -> None:
        if inbox := vars(self).pop("_inbox", None):
            inbox.close()

    def add(
        self, once: str, kind: str, fields: Mapping[str, str], login: str, upload: bytes | None = None
    ) -> int:
        """Returns its id, which is that of the first for a `once` that has been seen before."""
        now, is_done = self._clock(), not KINDS[kind].command
        row = once, kind, json.dumps(fields), login, now, *(("done", now) if is_done else ("waiting", None))
        with explaining_full_disk(self.home), self._inbox.transaction() as db:
            if known := db.execute("select id from actions where once = ?", [once]).fetchone():
                return known[0]
            query = "insert into actions values (null, ?, ?, ?, ?, ?, ?, ?, '') returning id"
            [(number,)] = db.execute(query, row).fetchall()
            shutil.rmtree(self.folder(number), ignore_errors=True)  # left by an inbox that was moved away
            if upload is not None:
                (made_folder(self.folder(number) / UPLOAD) / fields["file"]).write_bytes(upload)
        return number

    def find(self, condition: str, *values: object, limit: int = -1, offset: int = 0) -> list[Action]:
        """The latest first. `condition` is SQL, and never a user's text."""
        query = f"select {COLUMNS} from actions where {condition} order by id desc limit ? offset ?"
        return [Action.of(row) for row in self._inbox.rows(query, *values, limit, offset)]

    def count(self) -> int:
        return self._inbox.rows("select count(*) from actions")[0][0]

    def pending(self) -> list[Action]:
        """In the order in which they are carried out."""
        return self.find("state in ('waiting', 'running')")[::-1]

    def begin(self, action: Action) -> Path:
        """Returns the file for its output."""
        with self._inbox.transaction() as db:
            db.execute("update actions set state = 'running' where id = ?", [action.id])
        return made_folder(self.folder(action.id)) / OUTPUT

    def end(self, action: Action, state: State, remark: str = "") -> None:
        row = state, self._clock(), remark + self._written(action), action.id
        with self._inbox.transaction() as db:
            db.execute("update actions set state = ?, ended_at = ?, output = ? where id = ?", row)

    def output(self, action: Action) -> str:
        if not action.is_over:
            return self._written(action)
        return self._inbox.rows("select output from actions where id = ?", action.id)[0][0]

    def _written(self, action: Action) -> str:
        file = self.folder(action.id) / OUTPUT
        return file.read_bytes()[-MOST_OUTPUT_BYTES:].decode(errors="replace") if file.exists() else ""

    def folder(self, number: int) -> Path:
        return self.home / ACTIONS / str(number)

    def upload(self, action: Action) -> bytes | None:
        file = self.folder(action.id) / UPLOAD / action.fields.get("file", "")
        return file.read_bytes() if file.is_file() else None

    def files(self, action: Action) -> dict[str, Path]:
        """Those that its command wrote, by name."""
        found = (self.folder(action.id) / FILES).glob("*") if action.state == "done" else ()
        return {path.name: path for path in sorted(found)}

    def prune(self) -> None:
        """Deletes old uploads and files. The log itself stays."""
        before = self._clock() - FILES_KEPT_DAYS * DAY_SECONDS
        recent = {str(action.id) for action in self.find("coalesce(ended_at, ?) >= ?", before, before)}
        for folder in (self.home / ACTIONS).glob("*"):
            if folder.name.isdecimal() and int(folder.name) < min(map(int, recent), default=0):
                shutil.rmtree(folder, ignore_errors=True)
