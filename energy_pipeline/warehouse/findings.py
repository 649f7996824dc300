"""The one list of what needs a person. Each stage replaces its own findings, so a mended one closes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Literal
from zoneinfo import ZoneInfo

import pyarrow as pa

from energy_pipeline.warehouse.database import Connection, insert, records

# error: money or data is going wrong now. warning: someone should look. notice: nothing has to be done.
Severity = Literal["error", "warning", "notice"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "notice")
COLUMNS = "kind, subject, cause, effect, remedy, severity, since, instance, opened_at"


@dataclass(frozen=True)
class Finding:
    """`kind`, `subject` and `instance` say which finding it is. Its texts may change while it is open."""

    kind: str  # a stable name, like freshness
    subject: str  # a series, file, member or setting
    cause: str  # this, the effect and the remedy are whole sentences
    effect: str = ""
    remedy: str = ""
    severity: Severity = "warning"
    since: datetime | None = None  # when the cause began; by default, when it was first found
    instance: str = ""  # tells apart several findings of one kind and subject
    opened_at: datetime | None = field(default=None, compare=False)  # when first found; set by the list

    @property
    def key(self) -> tuple[str, str, str]:
        return self.kind, self.subject, self.instance

    @property
    def needs_attention(self) -> bool:
        return self.severity != "notice"

    @property
    def message(self) -> str:
        return " ".join(filter(None, (self.cause, self.effect, self.remedy)))


def local_time(moment: datetime, zone: str) -> str:
    """A time as findings give it."""
    return f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Names for a sentence: a, b and c, or the first few and how many more."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def replace_findings(db: Connection, stage: str, findings: Iterable[Finding], part: str = "") -> None:
    """Sets the findings of one part of a stage. Those that are not among them close."""
    replace_findings_of_parts(db, stage, {part: findings})


def replace_findings_of_parts(db: Connection, stage: str, parts: Mapping[str, Iterable[Finding]]) -> None:
    """As `replace_findings`, in two statements however many the parts."""
    query = """
        delete from log_findings where stage = ? and part in ?::varchar[]
        returning kind, subject, instance, opened_at
    """
    opened = {tuple(key): at for *key, at in db.execute(query, [stage, list(parts)]).fetchall()}
    now, rows = datetime.now(UTC), []
    for part, findings in parts.items():
        for finding in {finding.key: finding for finding in findings}.values():
            opened_at = opened.get(finding.key, now)
            times = {"since": (finding.since or opened_at).astimezone(UTC), "opened_at": opened_at}
            rows.append(asdict(finding) | times | {"stage": stage, "part": part})
    insert(db, "log_findings", pa.Table.from_pylist(rows))


def close_findings(db: Connection, *stages: str) -> None:
    """Closes all findings of these stages."""
    db.execute("delete from log_findings where stage in ?::varchar[]", [stages])


def findings_of(db: Connection, stage: str, part: str) -> list[Finding]:
    query = (
        f"select {COLUMNS} from log_findings where stage = ? and part = ? order by kind, subject, instance"
    )
    return [Finding(**row) for row in records(db, query, [stage, part])]


def open_findings(db: Connection) -> list[Finding]:
    """The worst first, and then the newest. One that several stages or parts report is listed once."""
    query = f"""
        select {COLUMNS} from log_findings
        qualify row_number() over (partition by kind, subject, instance order by since, stage, part) = 1
        order by list_position($severities, severity), since desc, kind, subject, instance
    """
    return [Finding(**row) for row in records(db, query, {"severities": SEVERITIES})]
