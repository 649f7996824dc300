"""From what was known at a cutoff to a fitted forecaster for each series of a group."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import ForecastContext, feature_of
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.data.model_names import PRIOR
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.quantile_network import QuantileNetwork
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.networks.refiner import Refinement
from energy_pipeline.forecasting.training.archive import load
from energy_pipeline.forecasting.training.calibrating import calibrated
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.clustering import Clusters
from energy_pipeline.forecasting.training.forecaster import (
    Fit,
    FitSummary,
    OutOfFoldPredictions,
)
from energy_pipeline.forecasting.training.model_selection import (
    CrossValidationResult,
    FittedCandidate,
    cross_validate,
    screen_candidates,
    select_model,
)
from energy_pipeline.forecasting.training.pooling import MIN_SERIES, POOLED, Mapper, pooled_results
from energy_pipeline.forecasting.training.preparation import NothingToLearn, Prepared, cluster_series, prepare
from energy_pipeline.forecasting.training.series_shares import SeriesTrial, learn_share, trial_issues
from energy_pipeline.site.forecasts import ForecastSettings
from energy_pipeline.stable_ids import stable_id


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
    trials: tuple[SeriesTrial, ...] = ()


def load_fit(path: Path, *, with_hindcast: bool = True) -> Fit:
    """Use this to load a model file: this module imports every class that one can hold.

    The hindcast is most of a file. Without it, `Forecaster.hindcast` must not be read.
    """
    return load(path, without=() if with_hindcast else ("trail",))


def load_hindcast(path: Path) -> OutOfFoldPredictions | None:
    """A model file's hindcast alone. None if its series could not be fitted."""
    forecaster = load(path, without=("summary", "encoder", "ensemble", "errors")).forecaster
    return forecaster and forecaster.hindcast


def train_networks(
    context: ForecastContext,
    config: TrainingConfig,
    clusters: Clusters,
    series_models: Mapping[str, Callable[[ForecastIndex], Floats]] | None = None,
) -> Networks:
    """Cross-validates and fits the candidates that are neural networks, and tries the series models."""
    prepared = _try_to_prepare(context, config, clusters)
    if isinstance(prepared, Fit):
        return Networks()
    examples = prepared.selected
    models = config.candidates.models(examples, networks=True)
    refinement = next((model.refinement(examples) for model in models if issubclass(model, TwoStage)), None)
    if refinement:
        refined = _try_to_prepare(context, config, clusters, refinement)
        assert isinstance(refined, Prepared)
        examples = refined.selected
    if config.candidates.screens and models:
        models = [model for model in screen_candidates([Linear, *models], examples) if model.network]
    results = [cross_validate(model, examples) for model in models]
    trained, tried = (TrainedNetwork(r.refit(), r.out_of_fold) for r in results), trial_issues(examples)
    trials = (SeriesTrial(name, tried, forecast(tried)) for name, forecast in (series_models or {}).items())
    return Networks(tuple(trained), refinement, tuple(trials))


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
    pools = defaultdict(list)  # a pool's series must have the same folds, and the same kind of target
    for i, outcome in enumerate(outcomes):
        if isinstance(outcome, Prepared) and outcome.examples.has_full_folds:
            pools[outcome.encoder.with_prior].append(i)
    for pool in pools.values():
        if POOLED in config.candidates.names and len(pool) >= MIN_SERIES:
            for i, result in zip(
                pool, pooled_results([outcomes[i].examples for i in pool], each), strict=True
            ):
                ready[i].append(result)

    def finish(outcome: Prepared | Fit, results: list[CrossValidationResult], own: Networks) -> Fit:
        return outcome if isinstance(outcome, Fit) else _fit(outcome, config, results, own.trials)

    return each(finish, outcomes, ready, given)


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
            with_prior=PRIOR in (candidates.named or ()),
        )
    except NothingToLearn as reason:
        return Fit(FitSummary(fallback=str(reason)))


def _fit(
    prepared: Prepared,
    config: TrainingConfig,
    ready: list[CrossValidationResult],
    trials: Sequence[SeriesTrial],
) -> Fit:
    selected, candidates = prepared.selected, config.candidates
    models = candidates.models(selected, networks=False)
    considered = [model.name for model in models + candidates.models(selected, networks=True)]
    if candidates.screens:
        models = screen_candidates(models, selected)
    if not models and not ready:  # only a pool or a series model was asked for, and something must stand in
        models = [Linear if candidates.has_only_series_models else LightGbm]
    results = [cross_validate(model, selected) for model in models if model is not QuantileNetwork] + ready
    # The network does best with every feature, and its quantiles are wanted too.
    network = QuantileNetwork.cross_validated(prepared.examples) if QuantileNetwork in models else None
    if network:
        member = FittedCandidate(QuantileNetwork.name, network[0], prepared.examples.names)
        results.append(CrossValidationResult(member.name, network[1][:, 0], lambda: member))
    selection = select_model(results, selected, clusters=int(prepared.clusters.labels.max()) + 1)

    # A blend of quantiles leans on the prior, which a model that is asked for alone must not do.
    blended = bool(network) or (prepared.encoder.with_prior and PRIOR in candidates.names)
    forecaster, quantiles = calibrated(
        prepared, selection, config.levels, network, blended=blended, lean=candidates.lean, feeds=config.feeds
    )

    rows = selected.usable()
    actual, mean = (
        rows.anchor + rows.scale * y for y in (rows.y, selection.out_of_fold[selected.weight > 0])
    )
    spread, rmse = float(actual.std()) or 1.0, float(np.sqrt(np.mean((actual - mean) ** 2)))
    scores = dict.fromkeys(considered) | {name: error / spread for name, error in selection.rmse.items()}
    for trial in trials:
        share, relative_error = learn_share(trial, rows, mean, quantiles(), config.levels.all)
        forecaster.series_shares[trial.name] = share
        scores[trial.name] = relative_error and relative_error * rmse / spread
    if trials and candidates.has_only_series_models:
        forecaster.series_shares[trials[0].name] = 1.0
    summary = FitSummary(
        examples=len(rows),
        nrmse=rmse / spread,
        clusters=prepared.clusters,
        inputs={
            feature_of(name): prepared.importance.get(feature_of(name)) for name in prepared.examples.names
        },
        scores=scores,
        won=selection.won,
        cells=tuple(np.unique(rows.cell).tolist()),
    )
    return Fit(summary, forecaster)
