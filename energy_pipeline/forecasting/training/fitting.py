"""From what was known at a cutoff to a fitted forecaster for each series of a group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from energy_pipeline.forecasting.calibration.drift import normalised_errors
from energy_pipeline.forecasting.calibration.error_forest import ErrorForest
from energy_pipeline.forecasting.data.arrays import Floats, group_means, ratio, sample_rows
from energy_pipeline.forecasting.data.examples import BANDS, Examples, ForecastContext, feature_of
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.networks.refiner import Refinement
from energy_pipeline.forecasting.training.archive import load
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.forecaster import (
    Fit,
    FitSummary,
    Forecaster,
    OutOfFoldPredictions,
    error_predictors,
)
from energy_pipeline.forecasting.training.model_selection import (
    CrossValidationResult,
    Ensemble,
    FittedCandidate,
    ModelSelection,
    cross_validate,
    screen_candidates,
    select_model,
)
from energy_pipeline.forecasting.training.pooling import MIN_SERIES, POOLED, Mapper, pooled_results
from energy_pipeline.forecasting.training.preparation import NothingToLearn, Prepared, cluster_series, prepare
from energy_pipeline.site.forecasts import ForecastSettings
from energy_pipeline.stable_ids import stable_id

OUT_OF_FOLD_ROWS, LEAN_OUT_OF_FOLD_ROWS = 20_000, 4_000
PROBE_ROWS = 2_000
MIN_WIDENING = 1.15


@stable_id("Brief", candidates="lineup")
@dataclass(frozen=True)
class TrainingConfig:
    """What all fits of a group have in common."""

    forecast: ForecastSettings
    zone: str
    levels: Levels
    candidates: Candidates
    feeds: bool = False  # another model will learn from its out-of-fold forecasts, and needs them all


@stable_id("Trained")
@dataclass(frozen=True)
class TrainedNetwork:
    """A network with its out-of-fold predictions. It is trained in a step of its own."""

    member: FittedCandidate
    out_of_fold: Floats

    def result(self) -> CrossValidationResult:
        return CrossValidationResult(self.member.name, self.out_of_fold, lambda: self.member)


@stable_id("Networks")
@dataclass(frozen=True)
class Networks:
    trained: tuple[TrainedNetwork, ...] = ()
    refinement: Refinement | None = None  # offered to every candidate, if the two-stage model is one


def load_fit(path: Path, *, with_hindcast: bool = True) -> Fit:
    """Use this to load a model file: this module imports every class that one can hold.

    The hindcast is most of a file. Without it, `Forecaster.hindcast` must not be read.
    """
    return load(path, without=() if with_hindcast else ("trail",))


def load_hindcast(path: Path) -> OutOfFoldPredictions | None:
    """A model file's hindcast alone. None if its series could not be fitted."""
    forecaster = load(path, without=("summary", "encoder", "ensemble", "errors")).forecaster
    return forecaster and forecaster.hindcast


def train_networks(context: ForecastContext, config: TrainingConfig, clusters: Clusters) -> Networks:
    """Cross-validates and fits the candidates that are neural networks."""
    prepared = _try_to_prepare(context, config, clusters)
    if isinstance(prepared, Fit):
        return Networks()
    examples = prepared.selected
    models = config.candidates.models(examples, networks=True)
    refinement = next((model.refinement(examples) for model in models if issubclass(model, TwoStage)), None)
    if refinement:
        examples = prepare(
            context, config.forecast, config.zone, config.candidates.max_rows, clusters, refinement
        ).selected
    if config.candidates.screens:
        models = [model for model in screen_candidates([Linear, *models], examples) if model.network]
    results = [cross_validate(model, examples) for model in models]
    return Networks(
        tuple(TrainedNetwork(result.refit(), result.out_of_fold) for result in results), refinement
    )


def clusters_of(context: ForecastContext, config: TrainingConfig) -> Clusters | None:
    """None for a series with nothing to learn from. A lean model has a single cluster."""
    if config.candidates.lean:
        return Clusters.single()
    try:
        return cluster_series(context, config.forecast, config.zone, config.candidates.max_rows)
    except NothingToLearn:
        return None


def fit_group(
    contexts: Sequence[ForecastContext],
    config: TrainingConfig,
    clusters: Sequence[Clusters],
    networks: Mapping[str, Networks],
    each: Mapper = map,
) -> Iterable[Fit]:
    """A fit for each of the contexts, with its clusters. `each` is `map`, or a thread pool's."""

    def prepared(context: ForecastContext, own: Clusters, trained: Networks) -> Prepared | Fit:
        return _try_to_prepare(context, config, own, trained.refinement)

    given = [networks.get(context.history.name, Networks()) for context in contexts]
    outcomes = list(each(prepared, contexts, clusters, given))
    ready = [[trained.result() for trained in own.trained] for own in given]
    pool = [
        i
        for i, outcome in enumerate(outcomes)
        if isinstance(outcome, Prepared) and outcome.examples.has_full_folds
    ]
    if POOLED in config.candidates.names and len(pool) >= MIN_SERIES:
        for i, result in zip(pool, pooled_results([outcomes[i].examples for i in pool], each), strict=True):
            ready[i].append(result)

    def finish(outcome: Prepared | Fit, results: list[CrossValidationResult]) -> Fit:
        return outcome if isinstance(outcome, Fit) else _fit(outcome, config, results)

    return each(finish, outcomes, ready)


def _try_to_prepare(
    context: ForecastContext, config: TrainingConfig, clusters: Clusters, refinement: Refinement | None = None
) -> Prepared | Fit:
    candidates = config.candidates
    try:
        return prepare(
            context,
            config.forecast,
            config.zone,
            candidates.max_rows,
            clusters,
            refinement,
            lean=candidates.lean,
        )
    except NothingToLearn as reason:
        return Fit(FitSummary(fallback=str(reason)))


def _fit(prepared: Prepared, config: TrainingConfig, ready: list[CrossValidationResult]) -> Fit:
    selected, candidates = prepared.selected, config.candidates
    models = candidates.models(selected, networks=False)
    considered = [model.name for model in models + candidates.models(selected, networks=True)]
    if candidates.screens:
        models = screen_candidates(models, selected)
    if not models and not ready:  # only a pool was asked for, and this series has no peers
        models = [LightGbm]
    results = [cross_validate(model, selected) for model in models] + ready
    selection = select_model(results, selected, clusters=int(prepared.clusters.labels.max()) + 1)

    rows = selected.usable()
    spread = float((rows.anchor + rows.scale * rows.y).std()) or 1.0
    error = (selected.y - selection.out_of_fold)[selected.weight > 0] * rows.scale
    summary = FitSummary(
        examples=len(rows),
        nrmse=float(np.sqrt(np.mean(error**2))) / spread,
        clusters=prepared.clusters,
        inputs={
            feature_of(name): prepared.importance.get(feature_of(name)) for name in prepared.examples.names
        },
        scores=dict.fromkeys(considered) | {name: rmse / spread for name, rmse in selection.rmse.items()},
        won=selection.won,
    )
    return Fit(summary, _calibrated(prepared, selection, config))


def _calibrated(prepared: Prepared, selection: ModelSelection, config: TrainingConfig) -> Forecaster:
    levels, lean = config.levels, config.candidates.lean
    examples, usable = prepared.examples, prepared.examples.weight > 0
    rows, error = examples[usable], (examples.y - selection.out_of_fold)[usable]
    repeats = rows.repeats
    forest = ErrorForest.fit(
        error_predictors(rows, selection.out_of_fold[usable]), error, levels.all, repeats, lean=lean
    )

    sample_size = LEAN_OUT_OF_FOLD_ROWS if lean else OUT_OF_FOLD_ROWS
    drawn = sample_rows(examples.issued, len(examples) if config.feeds else sample_size)
    sample, prediction = examples[drawn], selection.out_of_fold[drawn]
    offsets, sample_error = (
        forest(error_predictors(sample, prediction)),
        np.where(sample.weight > 0, sample.y - prediction, np.nan),
    )
    hindcast = OutOfFoldPredictions(
        sample.issued,
        sample.context.timeline.time(sample.target),
        mean=(sample.anchor + sample.scale * prediction).astype(np.float32),
        error=(sample.scale * sample_error).astype(np.float32),
        width=(sample.scale * levels.width(offsets)).astype(np.float32),
    )
    miss = normalised_errors(sample_error, offsets, levels)
    squared = group_means(rows.band, error**2, BANDS)
    return Forecaster(
        prepared.encoder,
        examples.names,
        prepared.fill,
        selection.ensemble,
        forest,
        mean_normalised_error=float(np.nansum(miss) / max(np.isfinite(miss).sum(), 1)),
        without_readings=_widening_without(prepared.readings, prepared, selection.ensemble, squared),
        without_weather=_widening_without(prepared.weather, prepared, selection.ensemble, squared),
        availability=_availability(examples, selection.out_of_fold),
        lowest=min(0.0, float(np.nanquantile(examples.context.values, 0.001))),
        hindcast=hindcast,
        lean=lean,
    )


def _widening_without(
    columns: Sequence[str], prepared: Prepared, ensemble: Ensemble, squared: Floats
) -> Floats:
    """By band, how much the error grows when these columns are unknown."""
    examples = prepared.examples
    probe = examples[sample_rows(examples.issued, PROBE_ROWS)]
    blanked = replace(probe, x=np.where(np.isin(probe.names, columns), prepared.fill, probe.x))
    shift, usable = ensemble.predict(probe) - ensemble.predict(blanked), probe.weight > 0
    added = group_means(probe.band[usable], shift[usable] ** 2, BANDS)
    return np.fmax(np.sqrt(1 + ratio(added, squared)), MIN_WIDENING)


def _availability(examples: Examples, out_of_fold: Floats) -> float:
    """Delivered energy over potential energy. The rest was lost to stops and curtailment."""
    context = examples.context
    lowered = np.isin(examples.target, context.history.lowered_as_of(context.cutoff))
    possible = np.maximum(examples.anchor + examples.scale * out_of_fold, 0)
    lost = np.maximum(possible - context.history.measured[examples.target], 0)[lowered].sum()
    return float(1 - lost / max(possible[lowered | (examples.weight > 0)].sum(), 1e-9))
