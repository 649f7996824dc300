"""The static sharing keys that would have maximised the energy shared."""

import numpy as np
import pandas as pd

from energy_pipeline.community.tables import by_interval_and_member
from energy_pipeline.errors import InputError
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import Connection

KEY_UNITS = 10_000  # keys have four decimals

SHARING = """
    select member, starts_at, received_kwh, supplied_kwh, imported_kwh, exported_kwh
    from out_sharing where month between ? and ?
"""
# What the buyer and the supplier each gain per shared kWh, against trading with the grid.
MARGINS = """
    select
        starts_at,
        (import_price - community_price)::double as buyer,
        (coalesce(sell_price, community_price) - export_price)::double as supplier
    from community_intervals where month between ? and ?
"""
KEYS = "select member, arg_max(key, first_day) from community_terms where first_day < ? group by member"


def best_keys(need: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """The optimal key per member, from `need` (kWh by interval and member) and `pool` (kWh by interval).

    The pool is split into KEY_UNITS equal units. A member's gain from each further unit never rises, so
    greedy allocation is optimal. Units that no one could use stay unallocated, so the keys may sum to under
    1.
    """
    need, pool = need[pool > 0], pool[pool > 0]
    gains = np.array([_marginal_gains(member_need, pool) for member_need in need.T])
    # Ties go to the lower unit number, so that members with equal needs get equal keys.
    by_unit = gains.T.round(9).ravel()
    least = max(np.partition(by_unit, -KEY_UNITS)[-KEY_UNITS], np.finfo(float).tiny)
    chosen = np.concatenate([np.flatnonzero(by_unit > least), np.flatnonzero(by_unit == least)])[:KEY_UNITS]
    return np.bincount(chosen % len(gains), minlength=len(gains)) / KEY_UNITS


def _marginal_gains(need: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """The extra kWh that one member would receive from each further unit of key."""
    whole, fraction = np.divmod(np.minimum(need / pool, 1) * KEY_UNITS, 1)
    last = whole.astype(int)
    ending = np.bincount(last, pool, KEY_UNITS + 1)
    beyond = ending[::-1].cumsum()[::-1][1:]
    return (beyond + np.bincount(last, pool * fraction, KEY_UNITS + 1)[:-1]) / KEY_UNITS


def suggest_keys(db: Connection, first: Month, last: Month) -> pd.DataFrame:
    """One row per member: current and optimal key, kWh received under each, and the gain in money."""
    months = [first.first_day, last.first_day]
    rows = db.execute(SHARING, months).df()
    if not (rows["supplied_kwh"] + rows["exported_kwh"]).any():
        raise InputError(f"No member had a surplus to share from {first} to {last}. Choose other months.")
    margins = db.execute(MARGINS, months).df()
    present = dict(db.execute(KEYS, [(last + 1).first_day]).fetchall())
    members = sorted(rows["member"].unique())
    starts = pd.DatetimeIndex(margins["starts_at"])
    received, supplied, imported, exported = by_interval_and_member(rows, starts, members)

    need, surplus = received + imported, supplied + exported
    pool = surplus.sum(axis=1)
    keys = best_keys(need, pool)
    would_receive = np.minimum(need, np.outer(pool, keys))
    taken = np.divide(would_receive.sum(axis=1), pool, out=np.zeros_like(pool), where=pool > 0)
    as_buyer = margins["buyer"].to_numpy() @ (would_receive - received)
    as_supplier = margins["supplier"].to_numpy() @ (surplus * taken[:, None] - supplied)
    return pd.DataFrame(
        {
            "member": members,
            "key": [present[member] for member in members],
            "suggested_key": keys,
            "received_kwh": received.sum(axis=0),
            "would_receive_kwh": would_receive.sum(axis=0),
            "gain": as_buyer + as_supplier,
        }
    )
