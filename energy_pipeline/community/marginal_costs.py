"""What one more kWh would cost each member, given their plant, key and prices and the others' forecasts.

It is the sharing of out_sharing.sql, worked out with and without that kWh. Arrays are by member.
"""

from dataclasses import dataclass

import numpy as np

EXTRA_KW = 1.0  # for an hour, that is the one more kWh
TINY = 1e-12


@dataclass(frozen=True)
class Interval:
    rule: str  # static, pro_rata or hybrid
    net_kw: np.ndarray  # demand less generation
    keys: np.ndarray
    buy: np.ndarray  # with VAT
    sell: np.ndarray
    import_price: float
    export_price: float

    def cost_of_more(self) -> np.ndarray:
        """Per kWh, for each member if they alone use more."""
        return (self._cost_with(EXTRA_KW) - self._cost_with(0)) / EXTRA_KW

    def _cost_with(self, extra_kw: float) -> np.ndarray:
        """Each member's cost per hour, if they use that much more and no one else does."""
        need, surplus = np.maximum(self.net_kw, 0), np.maximum(-self.net_kw, 0)
        own_need, own_surplus = (np.maximum(side * (self.net_kw + extra_kw), 0) for side in (1, -1))
        pool, all_need = surplus.sum() - surplus + own_surplus, need.sum() - need + own_need
        keys = self.keys * (self.rule != "pro_rata")
        by_key = np.minimum(own_need, keys * pool)
        all_by_key = _taken_by_key(need, keys, pool) - np.minimum(need, keys * pool) + by_key
        all_unmet = np.maximum(all_need - all_by_key, 0) * (self.rule != "static")
        by_need = np.clip(pool - all_by_key, 0, all_unmet)
        received = by_key + (own_need - by_key) * by_need / np.maximum(all_unmet, TINY)
        supplied = own_surplus * np.minimum((all_by_key + by_need) / np.maximum(pool, TINY), 1)
        paid = received * self.buy + (own_need - received) * self.import_price
        return paid - supplied * self.sell - (own_surplus - supplied) * self.export_price


def _taken_by_key(need: np.ndarray, keys: np.ndarray, pools: np.ndarray) -> np.ndarray:
    """What all members take of each of those pools. A member's need is met from a pool of need / key on."""
    keyed = keys > 0
    order = np.argsort(enough := need[keyed] / keys[keyed])
    needs, shares = (np.append(0, np.cumsum(each[keyed][order])) for each in (need, keys))
    met = np.searchsorted(enough[order], pools)
    return needs[met] + (shares[-1] - shares[met]) * pools
