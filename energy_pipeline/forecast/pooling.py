"""One model for several similar series, which then competes in each one's contest."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from energy_pipeline.forecast.arrays import lottery
from energy_pipeline.forecast.contest import Entry, Member
from energy_pipeline.forecast.examples import FOLDS, Examples
from energy_pipeline.forecast.models.lightgbm import LightGbm

POOLED = "pooled"
FEWEST_SERIES = 3
MOST_ROWS = 150_000

Each = Callable[..., Iterable[Any]]  # `map`, or a thread pool's


def pooled_entries(parts: Sequence[Examples], each: Each) -> list[Entry]:
    """An entry for each part. They must cut their folds alike, or one would learn another's test days."""
    names = [name for name in parts[0].names if name != "cluster" and all(name in p.names for p in parts)]
    shared = [replace(part.with_columns(names), series=part.series + i) for i, part in enumerate(parts)]
    share = MOST_ROWS / sum(len(part) for part in shared)
    pool = _joined([part[lottery(part.issued + i) < share].usable() for i, part in enumerate(shared)])
    pool_folds = pool.folds()
    # The last model leaves out no fold.
    *models, final = each(lambda fold: LightGbm.fit(pool[pool_folds != fold]), range(FOLDS + 1))

    def entry(part: Examples) -> Entry:
        folds, out_of_fold = part.folds(), np.zeros(len(part))
        for fold in np.unique(folds):
            out_of_fold[folds == fold] = models[fold].predict(part[folds == fold])
        return Entry(POOLED, out_of_fold, lambda: Member(POOLED, final, tuple(names)))

    return list(each(entry, shared))


def _joined(parts: list[Examples]) -> Examples:
    arrays = [part.arrays() for part in parts]
    joined: dict[str, Any] = {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}
    return replace(parts[0], **joined)
