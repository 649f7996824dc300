"""Forward-backward feature selection on the linear model (Kolokas et al. 2021, section 4.3.2)."""

from collections.abc import Collection
from functools import cache

import numpy as np

from energy_pipeline.forecasting.data.examples import Examples, feature_of
from energy_pipeline.forecasting.models.linear import SHARED_PENALTY, design_matrix, linear_standardiser
from energy_pipeline.forecasting.models.moments import Moments

# The share of the squared error that a feature must save. Noise saves about one reading's by chance.
MIN_GAIN, MIN_GAIN_READINGS = 0.0005, 4
# The local temperature's errors persist for days, so it can save much more by chance.
LOCAL_MIN_GAIN = 0.03


def select_features(examples: Examples, kept: Collection[str]) -> dict[str, float]:
    """The importance of each selected feature, by name. Those in `kept` are always selected.

    Importance is the share by which the linear model's RMSE would rise if that feature were shuffled.
    """
    rows = examples.usable()
    x = design_matrix(linear_standardiser(rows), rows)
    bands, band = np.unique(rows.band, return_inverse=True)
    moments = Moments.of(x, rows.y, rows.weight, rows, band, len(bands))
    features = [feature_of(name) for name in rows.names]

    min_gain = max(MIN_GAIN, MIN_GAIN_READINGS * rows.repeats / len(rows))

    def columns(chosen: frozenset[str]) -> list[int]:
        return [i for i, name in enumerate(features) if name in chosen or name in kept] + [len(features)]

    @cache
    def cost(chosen: frozenset[str]) -> float:
        part = moments.only(columns(chosen))
        error = part.errors(part.solve(SHARED_PENALTY)).sum()
        local = sum(name.startswith("local_") for name in chosen)
        return float(np.log(max(error, 1e-12)) + min_gain * len(chosen) + LOCAL_MIN_GAIN * local)

    candidates = sorted(set(features) - set(kept))
    chosen: frozenset[str] = frozenset()
    # Each round adds or drops the one feature that lowers the cost most.
    while candidates and cost(best := min((chosen ^ {name} for name in candidates), key=cost)) < cost(chosen):
        chosen = best
    return _importance(moments.only(columns(chosen)), [features[i] for i in columns(chosen)[:-1]])


def _importance(moments: Moments, features: list[str]) -> dict[str, float]:
    coefficients = moments.solve(SHARED_PENALTY)
    error = max(moments.errors(coefficients).sum(), 1e-12)
    products, rises = moments.products, {}
    for name in dict.fromkeys(features):
        own = coefficients * np.array([other == name for other in features] + [False])
        total = np.einsum("fgi,fgi->fg", own, products[..., :-1, -2])
        squares = np.einsum("fgi,fgij,fgj->", own, products[..., :-1, :-1], own)
        variance = squares - (total**2 / np.maximum(products[..., -2, -2], 1e-12)).sum()
        # Shuffling removes a feature's contribution and adds an unrelated one of the same variance.
        rises[name] = float(np.sqrt(1 + 2 * max(variance, 0) / error) - 1)
    return rises
