"""What each stage has finished, and from which inputs."""

from collections.abc import Mapping

import pandas as pd

from energy_pipeline.warehouse.database import Connection, insert, scalar


def finished_with(db: Connection, stage: str, part: str = "") -> str | None:
    """The hash of the inputs with which this part of a stage was last finished."""
    return scalar(db, "select inputs from log_finished where stage = ? and part = ?", [stage, part])


def finish(db: Connection, stage: str, part: str, inputs: str) -> None:
    """Record finished work. Call it in the transaction that writes the work."""
    forget_parts(db, stage, [part])
    db.execute("insert into log_finished values (?, ?, ?)", [stage, part, inputs])


def finished_parts(db: Connection, stage: str) -> dict[str, str]:
    return dict(db.execute("select part, inputs from log_finished where stage = ?", [stage]).fetchall())


def forget_parts(db: Connection, stage: str, parts: list[str]) -> None:
    db.execute("delete from log_finished where stage = ? and part in ?::varchar[]", [stage, parts])


def finish_parts(db: Connection, stage: str, inputs: Mapping[str, str]) -> None:
    """As `finish`, in two statements however many the parts."""
    forget_parts(db, stage, list(inputs))
    insert(
        db, "log_finished", pd.DataFrame({"stage": stage, "part": list(inputs), "inputs": inputs.values()})
    )
