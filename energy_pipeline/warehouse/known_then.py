"""Records of work that rests only on the readings known at some moment, and so outlasts later readings."""

from collections.abc import Mapping

import pyarrow as pa

from energy_pipeline.warehouse.database import Connection, insert, scalar


def forget_after(db: Connection, changed_at: Mapping[str, int]) -> None:
    """Voids the records that a change reaches. It has, by series, the first changed start in microseconds."""
    db.register("changed", pa.table({"owner": list(changed_at), "changed_at": list(changed_at.values())}))
    db.execute("""
        delete from log_history_hashes as h using changed
        where h.owner = changed.owner and moment * 1000000 > changed_at;
        delete from log_replayed_issues where moment * 1000000 > (select min(changed_at) from changed)
    """)


def history_hashes(db: Connection, forecast: str, start: int, moment: int) -> dict[str, str]:
    """By series, the hash of its history at a cutoff, on the timeline that begins at `start`."""
    query = "select series, digest from log_history_hashes where (forecast, start, moment) = (?, ?, ?)"
    return dict(db.execute(query, [forecast, start, moment]).fetchall())


def store_history_hashes(
    db: Connection, forecast: str, start: int, moment: int, hashes: Mapping[tuple[str, str], str]
) -> None:
    """In place of the forecast's earlier ones. `hashes` is by series and the measured series that owns it."""
    db.execute("delete from log_history_hashes where forecast = ?", [forecast])
    common = {"forecast": forecast, "start": start, "moment": moment}
    rows = [{"series": series, "owner": owner, "digest": d} | common for (series, owner), d in hashes.items()]
    insert(db, "log_history_hashes", pa.Table.from_pylist(rows))


def replayed_with(db: Connection, forecast: str, moment: int) -> str | None:
    """A hash of the other inputs with which this issue was replayed, if its readings are still the same."""
    query = "select inputs from log_replayed_issues where forecast = ? and moment = ?"
    return scalar(db, query, [forecast, moment])


def record_replay(db: Connection, forecast: str, issue: tuple[int, str] | None) -> None:
    """Only the forecast's last replay of a single issue is on record: its moment and its inputs."""
    db.execute("delete from log_replayed_issues where forecast = ?", [forecast])
    if issue:
        db.execute("insert into log_replayed_issues values (?, ?, ?)", [forecast, *issue])
