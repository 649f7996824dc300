"""Each channel's figures by UTC day. They let the checks carry on without reading earlier rows again."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from energy_pipeline.durations import DAY_US
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.pending import FROM_THE_START

Days = dict[str, np.ndarray]  # the columns of core_coverage_days, in order of day
COUNTS = ("raw_rows", "intervals", "measured", "missing", "impossible", "conflicts")
NO_DAYS: Days = {name: np.zeros(0, np.int64) for name in ("day", *COUNTS, "known")} | {
    "lowest": np.zeros(0),
    "highest": np.zeros(0),
    "absent_is_zero": np.zeros(0, bool),
}
REACH_DAYS = 2  # a changed row can alter the interpolation and the zeros of absent rows for a day before it
CONTEXT_DAYS = 5  # with readings: enough to know the usual spacing of the rows that follow


@dataclass(frozen=True)
class Earlier:
    """The stored days of a channel that a change leaves as they are."""

    days: Days = field(default_factory=lambda: NO_DAYS)
    until: int = FROM_THE_START  # in microseconds, as is `context`: the channel is checked from here on
    context: int = FROM_THE_START  # and its rows are needed from here on

    @classmethod
    def before(cls, days: Days, changed_at: int) -> "Earlier":
        """Checking resumes on a day that has a reading, since a gap after the last one counts as missing."""
        measured = (days["raw_rows"] > 0) & (days["measured"] > 0)
        found = days["day"][measured & (days["day"] <= changed_at // DAY_US - REACH_DAYS)]
        if len(found) <= CONTEXT_DAYS:
            return cls()
        kept = {name: column[days["day"] < found[-1]] for name, column in days.items()}
        return cls(kept, int(found[-1]) * DAY_US, int(found[-1 - CONTEXT_DAYS]) * DAY_US)


def load_earlier(db: Connection, changed_at: Mapping[str, int]) -> dict[str, dict[str, Earlier]]:
    """By series and quantity."""
    lists = ", ".join(f"list({name}) as {name}" for name in NO_DAYS)
    query = f"select series, quantity, {lists} from core_coverage_days where series in $names group by all"
    names = [name for name, time in changed_at.items() if time > FROM_THE_START]
    found: dict[str, dict[str, Earlier]] = defaultdict(dict)
    if names:
        table = db.sql(query, params={"names": names}).to_arrow_table()
        columns = {name: table[name].to_numpy() for name in table.column_names}
        for row, (series, quantity) in enumerate(zip(columns["series"], columns["quantity"], strict=True)):
            order = np.argsort(columns["day"][row])
            days = {name: columns[name][row][order] for name in NO_DAYS}
            found[series][quantity] = Earlier.before(days, changed_at[series])
    return found


def joined(parts: Sequence[Days]) -> Days:
    return {name: np.concatenate([part[name] for part in (NO_DAYS, *parts)]) for name in NO_DAYS}


def store_days(db: Connection, channels: Mapping[tuple[str, str], Days]) -> None:
    """Adds the days of each series and quantity."""
    owner = np.repeat(np.arange(len(channels)), [len(days["day"]) for days in channels.values()])
    labels = {
        label: pa.array([key[place] for key in channels], pa.string()).take(owner)
        for place, label in enumerate(("series", "quantity"))
    }
    columns = {name: pa.array(c, from_pandas=True) for name, c in joined(list(channels.values())).items()}
    insert(db, "core_coverage_days", pa.table(labels | columns))
