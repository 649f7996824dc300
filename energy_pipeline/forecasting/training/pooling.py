"""One model fitted on several similar series, which is then a candidate for each of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from energy_pipeline.forecasting.data.arrays import uniform_hash
from energy_pipeline.forecasting.data.examples import FOLDS, Examples
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.training.model_selection import CrossValidationResult, FittedCandidate

POOLED = "pooled"
MIN_SERIES = 3
MAX_ROWS = 150_000
PARAMETERS = {"num_iterations": 200}

Mapper = Callable[..., Iterable[Any]]  # `map`, or a thread pool's


def pooled_results(parts: Sequence[Examples], each: Mapper) -> list[CrossValidationResult]:
    """Cross-validates one LightGBM model on the examples of several series. Returns a result for each.

    All `parts` must have the same folds, or the model would train on another series' test days.
    """
    names = [name for name in parts[0].names if name != "cluster" and all(name in p.names for p in parts)]
    shared = [replace(part.with_columns(names), series=part.series + i) for i, part in enumerate(parts)]
    share = MAX_ROWS / sum(len(part) for part in shared)
    pool = _joined([part[uniform_hash(part.issued + i) < share].usable() for i, part in enumerate(shared)])
    taught = [*map(pool.apart_from, range(FOLDS)), pool.weight > 0]
    *models, final = each(lambda rows: LightGbm.fit_with(pool[rows], PARAMETERS), taught)

    def result(part: Examples) -> CrossValidationResult:
        folds, out_of_fold = part.folds(), np.zeros(len(part))
        for fold in np.unique(folds):
            out_of_fold[folds == fold] = models[fold].predict(part[folds == fold])
        return CrossValidationResult(
            POOLED, out_of_fold, lambda: FittedCandidate(POOLED, final, tuple(names))
        )

    return list(each(result, shared))


def _joined(parts: list[Examples]) -> Examples:
    arrays = [part.arrays() for part in parts]
    joined: dict[str, Any] = {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}
    return replace(parts[0], **joined)
