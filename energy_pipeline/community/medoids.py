"""The members' medoids in one set of days. Distances are stored, so a new day costs only its own."""

import hashlib
import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from energy_pipeline.community.tables import by_interval_and_member
from energy_pipeline.forecasting.typical_days import day_tables, nearest_to_all, warping_distances
from energy_pipeline.site.clock import Grid
from energy_pipeline.warehouse.database import Connection

PAIRS_AT_ONCE = 256  # so that their tables of costs stay in the processor's cache
Distances = dict[tuple[int, int], float]  # by the hashes of the earlier and the later day's demand


def stored_distances(db: Connection, number: int) -> Distances:
    query = "select day_hashes, distances from core_medoids where day_set = ? and distances is not null"
    return {
        pair: distance
        for hashes, distances in db.execute(query, [number]).fetchall()
        for pair, distance in zip(itertools.combinations(hashes, 2), distances, strict=True)
    }


def medoid_rows(
    demand: pd.DataFrame, grid: Grid, members: list[str], number: int, known: Distances
) -> pa.Table:
    """Rows of core_medoids, from the demand on the days of one set."""
    if demand.empty:
        return pa.table({})
    starts = pd.DatetimeIndex(demand["starts_at"].unique()).sort_values()
    [power] = by_interval_and_member(demand, starts, members, absent=np.nan)
    days, tables = day_tables(starts, power, grid)
    complete = [np.flatnonzero(~np.isnan(table).any(axis=1)) for table in tables]
    hashes = [[_hash(table[day]) for day in own] for table, own in zip(tables, complete, strict=True)]
    profiles = {
        hashed: table[day]
        for table, own, hashed_days in zip(tables, complete, hashes, strict=True)
        for day, hashed in zip(own, hashed_days, strict=True)
    }
    wanted = {pair for own in hashes for pair in itertools.combinations(own, 2)}
    known = known | _measure(list(wanted - known.keys()), profiles)
    rows = []
    for member, own, hashed_days in zip(members, complete, hashes, strict=True):
        if len(own):
            distances = [known[pair] for pair in itertools.combinations(hashed_days, 2)]
            chosen = nearest_to_all(np.array(distances), len(own))
            rows.append(
                {"member": member, "day_set": number, "days": len(own), "last_day": days[own[-1]]}
                | {"medoid_day": days[own[chosen]], "demand_kw": profiles[hashed_days[chosen]]}
                | {"day_hashes": hashed_days, "distances": distances}
            )
    return pa.Table.from_pylist(rows)


def _hash(profile: np.ndarray) -> int:
    return int.from_bytes(hashlib.blake2b(profile.tobytes(), digest_size=8).digest(), signed=True)


def _measure(pairs: list[tuple[int, int]], profiles: Mapping[int, np.ndarray]) -> Distances:
    found: Distances = {}
    for first in range(0, len(pairs), PAIRS_AT_ONCE):
        batch = pairs[first : first + PAIRS_AT_ONCE]
        these, those = (np.column_stack([profiles[day] for day in side]) for side in zip(*batch, strict=True))
        found.update(zip(batch, warping_distances(these, those).tolist(), strict=True))
    return found
