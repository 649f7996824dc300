"""Forward-backward selection of inputs on the linear model (Kolokas et al. 2021, section 4.3.2)."""

from collections.abc import Collection
from functools import cache

import numpy as np

from energy_pipeline.forecast.data.examples import Examples, input_of
from energy_pipeline.forecast.models.linear import SHARED_PENALTY, design, linear_standardiser
from energy_pipeline.forecast.models.moments import Moments

# The share of the squared error that an input must save. Noise saves a little by chance.
WORTHWHILE = 0.0005
# The local temperature's own errors last for days, so that by chance it saves much more.
LOCAL_WORTHWHILE = 0.03


def select_inputs(examples: Examples, kept: Collection[str]) -> dict[str, float]:
    """The inputs that earn their place beside those `kept`, each with its importance.

    Importance is the share by which the linear model's error would rise if that input were shuffled.
    """
    rows = examples.usable()
    x = design(linear_standardiser(rows), rows)
    bands, band = np.unique(rows.band, return_inverse=True)
    moments = Moments.of(x, rows.y, rows.weight, examples.folds()[examples.weight > 0], band, len(bands))
    inputs = [input_of(name) for name in rows.names]

    def columns(chosen: frozenset[str]) -> list[int]:
        return [i for i, name in enumerate(inputs) if name in chosen or name in kept] + [len(inputs)]

    @cache
    def cost(chosen: frozenset[str]) -> float:
        part = moments.only(columns(chosen))
        error = part.errors(part.solve(SHARED_PENALTY)).sum()
        local = sum(name.startswith("local_") for name in chosen)
        return float(np.log(max(error, 1e-12)) + WORTHWHILE * len(chosen) + LOCAL_WORTHWHILE * local)

    candidates = sorted(set(inputs) - set(kept))
    chosen: frozenset[str] = frozenset()
    # Each round adds or drops the one input that helps most.
    while candidates and cost(best := min((chosen ^ {name} for name in candidates), key=cost)) < cost(chosen):
        chosen = best
    return _importance(moments.only(columns(chosen)), [inputs[i] for i in columns(chosen)[:-1]])


def _importance(moments: Moments, inputs: list[str]) -> dict[str, float]:
    coefficients = moments.solve(SHARED_PENALTY)
    error = max(moments.errors(coefficients).sum(), 1e-12)
    products, rises = moments.products, {}
    for name in dict.fromkeys(inputs):
        own = coefficients * np.array([other == name for other in inputs] + [False])
        total = np.einsum("fgi,fgi->fg", own, products[..., :-1, -2])
        squares = np.einsum("fgi,fgij,fgj->", own, products[..., :-1, :-1], own)
        variance = squares - (total**2 / np.maximum(products[..., -2, -2], 1e-12)).sum()
        # Shuffling removes an input's contribution and adds an unrelated one of the same variance.
        rises[name] = float(np.sqrt(1 + 2 * max(variance, 0) / error) - 1)
    return rises
