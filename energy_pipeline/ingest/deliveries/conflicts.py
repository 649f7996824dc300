"""Finds where overlapping rows of different deliveries disagree, and by how much energy."""

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.ingest.deliveries.tables import COUNTERS, RowTable

ROUNDING = 0.005  # values at two resolutions agree if their energies are within this share


def _overruled(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each piece of time that a row loses: that row, the row that wins it, and the piece's length."""
    start, end = rows["start"].to_numpy(), rows["end"].to_numpy()
    instant = start == end
    times, edges = np.unique(np.r_[start, end + instant], return_inverse=True)
    # Each channel and weather run has a line of time to itself, and so have its instants.
    lines = np.tile(2 * rows["run"].to_numpy() + instant, 2)
    edges, positions = np.unique(lines * len(times) + edges, return_inverse=True)
    first, counts = positions[: len(rows)], positions[len(rows) :] - positions[: len(rows)]
    row = np.repeat(np.arange(len(rows)), counts)
    piece = first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    order = np.lexsort([rows[key] for key in ("line", "delivery", "measured", "counts")])
    best = np.full(len(edges), -1)
    np.maximum.at(best, piece, np.argsort(order)[row])
    winner = order[best[piece]]
    lost = (winner != row) & rows["counts"].to_numpy()[winner]
    lengths = np.diff(times[edges % len(times)])
    return row[lost], winner[lost], lengths[piece[lost]]


def conflicts(rows: pd.DataFrame, table: RowTable) -> pd.DataFrame:
    """The rows of raw_conflicts. Times in `rows` are microseconds, and only those from `since` on count."""
    losers, winners, lengths = _overruled(rows)
    if not len(losers):
        return pd.DataFrame()
    loser, winner = (rows.iloc[each].reset_index(drop=True) for each in (losers, winners))
    loser_length, winner_length = (each["end"] - each["start"] for each in (loser, winner))
    # Energies are compared over the longer of two rows, so that hours and their quarters can agree.
    longer = np.where(loser_length >= winner_length, losers, winners)
    hours = np.where(loser_length > 0, lengths / HOUR_US, 1)
    pieces = pd.DataFrame(
        {
            "longer": longer,
            "winner_file": winner["file_id"],
            "winner_version": winner["version"],
            "loser_file": loser["file_id"],
            "loser_version": loser["version"],
            "loser_estimated": winner["measured"] & ~loser["measured"],
            "winner_kwh": winner["value"] * hours,
            "loser_kwh": loser["value"] * hours,
            "tolerance": np.where(loser_length == winner_length, 1e-9, ROUNDING),
        }
    )
    # A file that follows its own estimate with the measurement does what it should.
    as_promised = pieces["loser_estimated"] & (loser["file_id"] == winner["file_id"]) & ~loser["counts"]
    pieces = pieces[(loser["delivery"] != winner["delivery"]) & ~as_promised]
    pair = ["winner_version", "winner_file", "loser_file", "loser_version", "loser_estimated"]
    energies = ["winner_kwh", "loser_kwh"]
    how = dict.fromkeys(energies, "sum") | {"tolerance": "max", "winner_version": "max"}
    compared = pieces.groupby(["longer", *pair[1:]]).agg(how)
    compared = compared.reset_index().join(rows[["name", "channel", "start", "end", "since"]], on="longer")
    agree = np.isclose(compared["loser_kwh"], compared["winner_kwh"], compared["tolerance"], atol=1e-12)
    compared = compared[~agree & (compared["start"] >= compared["since"])].sort_values("start")
    days = compared.groupby(["name", "channel", compared["start"] // DAY_US, *pair]).agg(
        starts_at=("start", "min"),
        ends_at=("end", "max"),
        row_count=("start", "size"),
        **{name: (name, "last" if table is COUNTERS else "sum") for name in energies},
    )
    days = days.reset_index().drop(columns="start").rename(columns={"channel": "quantity"})
    has_energy = (days["quantity"] == "power") & (days["ends_at"] > days["starts_at"]) | (table is COUNTERS)
    return days.assign(
        raw_table=table.table,
        **{name: days[name].where(has_energy) for name in energies},
        **{name: pd.to_datetime(days[name], unit="us", utc=True) for name in ("starts_at", "ends_at")},
    )
