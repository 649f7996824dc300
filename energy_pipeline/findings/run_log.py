"""How the site's runs have ended, in a small file that needs neither Dagster nor the warehouse to read."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from energy_pipeline.files import is_held, made_folder, replacing
from energy_pipeline.project import RUNNING

KILLED = "Its process was killed, or the machine went down. The next run takes up what it left unfinished."
STOPPED = "The run was stopped. The next one takes up what it left unfinished."
TRIED_FOR = timedelta(days=1)  # by the webhook
MAX_CHARACTERS = 2000


class Run(BaseModel, frozen=True):
    run_id: str | None = None  # Dagster's
    ended_at: datetime
    live: bool = False
    error: str | None = None


class Runs(BaseModel):
    last: Run | None = None
    succeeded_at: datetime | None = None  # when the last whole run ended well
    live_at: datetime | None = None  # when the last live one that did so began
    failures: list[Run] = []  # that still stand: at most one live and one other
    untold: list[Run] = []  # failures for the webhook
    last_news: Run | None = None  # the last that was put among those, since a run ended well

    def fail(self, run: Run) -> None:
        self.last = run
        self.failures = [*(other for other in self.failures if other.live != run.live), run]

    def succeed(self, run: Run, began_at: datetime) -> None:
        """On a site that runs live, only a live run makes up for one that failed."""
        self.last, self.succeeded_at, self.last_news = run, run.ended_at, None
        self.failures = [other for other in self.failures if other.live and self.live_at and not run.live]
        if run.live:
            self.live_at = max(began_at, self.live_at or began_at)


@dataclass(frozen=True)
class RunLog:
    """A run holds a lock until its end is recorded. One that is left over tells of a killed run."""

    home: Path

    @property
    def _file(self) -> Path:
        return self.home / "runs" / "runs.json"

    def read(self) -> Runs:
        if not self._file.parent.is_dir():
            return Runs()
        with FileLock(self._file.with_suffix(".lock")):
            return self._with_killed()[0]

    @contextmanager
    def changing(self) -> Iterator[Runs]:
        with FileLock(made_folder(self._file.parent) / "runs.lock"):
            runs, left_over = self._with_killed()
            before = runs.model_copy(deep=True)
            yield runs
            if left_over or runs != before:
                with replacing(self._file) as scratch:
                    scratch.write_text(runs.model_dump_json(), encoding="utf-8")
            for lock in left_over:
                lock.unlink()

    def is_any_under_way(self) -> bool:
        return any(map(is_held, (self._file.parent / RUNNING).glob("*.lock")))

    def begin(self, name: str, *, live: bool) -> "RunUnderWay":
        lock = made_folder(self._file.parent / RUNNING) / f"{name}{'.live' * live}.lock"
        with FileLock(self._file.with_suffix(".lock")):
            held = FileLock(lock, thread_local=False)
            held.acquire()
        return RunUnderWay(self, held, live, datetime.now(UTC))

    def record_failure(self, error: str, run_id: str | None, *, live: bool, tell: bool = True) -> None:
        run = Run(run_id=run_id, ended_at=datetime.now(UTC), live=live, error=error.strip()[:MAX_CHARACTERS])
        with self.changing() as runs:
            runs.fail(run)
            since, news = run.ended_at - TRIED_FOR, runs.last_news
            runs.untold = [each for each in runs.untold if each.ended_at > since]
            if tell and not (news and news.error == run.error and news.ended_at > since):
                runs.untold, runs.last_news = [*runs.untold, run], run

    def _with_killed(self) -> tuple[Runs, list[Path]]:
        runs = Runs()
        with suppress(FileNotFoundError, ValueError):  # the next run starts a damaged file afresh
            runs = Runs.model_validate_json(self._file.read_bytes())
        left_over = [
            lock for lock in sorted((self._file.parent / RUNNING).glob("*.lock")) if not is_held(lock)
        ]
        for lock in left_over:
            at = datetime.fromtimestamp(lock.stat().st_mtime, UTC)
            runs.fail(Run(ended_at=at, live=lock.stem.endswith(".live"), error=KILLED))
        return runs, left_over


@dataclass(frozen=True)
class RunUnderWay:
    log: RunLog
    lock: FileLock
    live: bool
    began_at: datetime

    def record_success(self, run_id: str | None) -> None:
        with self.log.changing() as runs:
            inner = runs.last.run_id if runs.last and runs.last.ended_at >= self.began_at else None
            runs.succeed(
                Run(run_id=run_id or inner, ended_at=datetime.now(UTC), live=self.live), self.began_at
            )

    def end(self, *, is_recorded: bool) -> None:
        """If its outcome could not be recorded, as on a full disk, it counts as killed."""
        with FileLock(Path(self.lock.lock_file).parent.with_name("runs.lock")):
            self.lock.release()
            if is_recorded:
                Path(self.lock.lock_file).unlink(missing_ok=True)
