"""What one step hands to the next: from when on each series has changed since that step last ran."""

from collections.abc import Mapping

import pyarrow as pa

from energy_pipeline.warehouse.database import Connection

CHECKS, MASKS = "checks", "masks"  # the steps that are handed changes
BALANCE = "balance"  # the totals of the balance check
FROM_THE_START = -(2**62)


def mark_pending(db: Connection, step: str, since: Mapping[str, int]) -> None:
    """`since` is in microseconds, by series. Call it in the transaction that changes the rows."""
    if since:
        db.register("changed", pa.table({"series": list(since), "since": list(since.values())}))
        db.execute("insert into log_pending select ?, series, since from changed", [step])
        db.unregister("changed")


def pending(db: Connection, step: str) -> dict[str, int]:
    query = "select series, min(since) from log_pending where step = ? group by series"
    return dict(db.execute(query, [step]).fetchall())


def clear_pending(db: Connection, step: str, series: list[str]) -> None:
    db.execute("delete from log_pending where step = ? and series in ?::varchar[]", [step, series])
