"""Blocked cross-validation of the candidates, and the choice among them for each cluster and horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, group_indices, sample_rows
from energy_pipeline.forecasting.data.examples import BANDS, Examples
from energy_pipeline.forecasting.data.model_names import BLEND, PRIOR
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.stable_ids import stable_id

MAX_BLENDED = 4
CLOSE_MARGIN = 1.02  # times the best RMSE
SCREENING_MARGIN = 1.15  # a candidate passes if its screening RMSE is at most this times the best
SCREENING_ROWS = 12_000
# With many cells, some favour a worse model by chance. To win a cell, a candidate must beat the overall
# winner there by this many standard errors of the daily losses.
MIN_LEAD = 2.5


@stable_id("Member")
@dataclass(frozen=True)
class FittedCandidate:
    """A fitted candidate, with the columns that it reads."""

    name: str
    estimator: Estimator
    columns: tuple[str, ...]

    def predict(self, examples: Examples) -> Floats:
        return self.estimator.predict(examples.with_columns(self.columns))


@dataclass(frozen=True)
class CrossValidationResult:
    """A candidate's prediction for each row, made without that row's fold."""

    name: str
    out_of_fold: Floats
    refit: Callable[[], FittedCandidate]  # on all rows, called only if the candidate is used


@stable_id("Ensemble")
@dataclass(frozen=True)
class Ensemble:
    """Fitted candidates, and their weights in each cell of cluster and horizon band."""

    members: tuple[FittedCandidate, ...]
    weights: Floats  # by cell and member
    winners: tuple[str, ...]  # by cell

    def predict(self, examples: Examples) -> Floats:
        predictions = np.column_stack([member.predict(examples) for member in self.members])
        return (predictions * self.weights[examples.cell]).sum(axis=1)


@dataclass(frozen=True)
class ModelSelection:
    """The chosen ensemble, its out-of-fold predictions, and each candidate's scores."""

    ensemble: Ensemble
    out_of_fold: Floats
    rmse: dict[str, float]  # by candidate, in the series' own unit
    won: dict[str, float]  # by candidate: the share of cells that it won


def cross_validate(
    model: type[Estimator], examples: Examples, name: str | None = None
) -> CrossValidationResult:
    """Predicts each fold with `model` fitted on the other folds. `name` defaults to the model's."""
    folds, out_of_fold = examples.folds(), np.zeros(len(examples))
    for fold in np.unique(folds):
        out_of_fold[folds == fold] = model.fit_for_fold(examples[examples.apart_from(fold)]).predict(
            examples[folds == fold]
        )
    label = name or model.name
    return CrossValidationResult(
        label, out_of_fold, lambda: FittedCandidate(label, model.fit(examples), examples.names)
    )


def screen_candidates(models: Sequence[type[Estimator]], examples: Examples) -> list[type[Estimator]]:
    """The models within 15% of the best RMSE on one fold of a sample of the issues."""
    sample = examples[sample_rows(examples.issued, SCREENING_ROWS)]
    tested, taught = sample.folds() == 0, sample.apart_from(0)
    if not (sample.weight[tested].any() and sample.weight[taught].any()):
        return list(models)
    errors = [_rmse(sample[tested], model.fit(sample[taught]).predict(sample[tested])) for model in models]
    return [
        model for model, error in zip(models, errors, strict=True) if error <= SCREENING_MARGIN * min(errors)
    ]


def select_model(
    results: Sequence[CrossValidationResult], examples: Examples, clusters: int
) -> ModelSelection:
    """Picks the best candidate or blend overall, and another for each cell where that is clearly better.

    `clusters` is the number of clusters. The candidates that are used are refitted on all rows.
    """
    usable = examples.weight > 0
    rows, predictions = examples[usable], np.column_stack([result.out_of_fold for result in results])
    mixes: dict[str, Floats] = dict(
        zip((result.name for result in results), np.eye(len(results)), strict=True)
    )
    if len(results) > 1:
        mixes[BLEND] = _blend(rows, predictions[usable])
    names, weights = list(mixes), np.array(list(mixes.values()))
    mixed = predictions[usable] @ weights.T
    losses = rows.weight[:, None] * (rows.y[:, None] - mixed) ** 2

    overall = int(losses.sum(axis=0).argmin())
    choice = np.full(clusters * BANDS, overall)
    cells = group_indices(rows.cell)
    for cell, index in cells:
        choice[cell] = _cell_winner(losses[index], rows.context.timeline.date[rows.target[index]], overall)

    if PRIOR in names:
        weights += examples.prior_share * (mixes[PRIOR] - weights)
    used = weights[choice].any(axis=0)
    refitted = tuple(result.refit() for result, is_used in zip(results, used, strict=True) if is_used)
    wins = np.bincount(choice[[cell for cell, _ in cells]], minlength=len(names)) / len(cells)
    return ModelSelection(
        Ensemble(refitted, weights[choice][:, used], tuple(names[i] for i in choice)),
        out_of_fold=(predictions * weights[choice][examples.cell]).sum(axis=1),
        rmse={name: _rmse(rows, column) for name, column in zip(names, mixed.T, strict=True)},
        won=dict(zip(names, wins.tolist(), strict=True)),
    )


def _rmse(examples: Examples, predictions: Floats) -> float:
    return float(np.sqrt(np.mean(((examples.y - predictions) * examples.scale)[examples.weight > 0] ** 2)))


def _blend(rows: Examples, predictions: Floats) -> Floats:
    """The mean of the best two, and of up to two more picks that improve it (after Caruana et al. 2004).

    A candidate may be picked again. The folds cannot tell close candidates apart, so half of the weight goes
    in equal parts to the picks and all that are nearly as good as the best.
    """

    def loss(chosen: list[int]) -> float:
        return float(rows.weight @ (rows.y - predictions[:, chosen].mean(axis=1)) ** 2)

    candidates = range(predictions.shape[1])
    chosen = min(([i] for i in candidates), key=loss)
    chosen = min(([*chosen, i] for i in candidates if i not in chosen), key=loss)
    while len(chosen) < MAX_BLENDED:
        larger = min(([*chosen, i] for i in candidates), key=loss)
        if loss(larger) >= loss(chosen):
            break
        chosen = larger
    picks, alone = np.bincount(chosen, minlength=len(candidates)), np.array([loss([i]) for i in candidates])
    close = (picks > 0) | (alone <= CLOSE_MARGIN**2 * alone.min())
    return (picks / picks.sum() + close / close.sum()) / 2


def _cell_winner(losses: Floats, date: np.ndarray, overall: int) -> int:
    best_in_cell = int(losses.sum(axis=0).argmin())
    _, day = np.unique(date, return_inverse=True)
    gains = np.bincount(day, losses[:, overall] - losses[:, best_in_cell])
    clear = len(gains) >= 10 and gains.mean() > MIN_LEAD * gains.std() / np.sqrt(len(gains) - 1)
    return best_in_cell if clear else overall
