"""From what was known at a cutoff to a fitted forecaster for each series of a group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from energy_pipeline.forecast.calibration.drift import misses
from energy_pipeline.forecast.calibration.error_forest import ErrorForest
from energy_pipeline.forecast.data.arrays import Floats, group_means, ratio, sample_rows
from energy_pipeline.forecast.data.examples import BANDS, Examples, ForecastContext, input_of
from energy_pipeline.forecast.data.levels import Levels
from energy_pipeline.forecast.models.lightgbm import LightGbm
from energy_pipeline.forecast.models.linear import Linear
from energy_pipeline.forecast.models.two_stage import TwoStage
from energy_pipeline.forecast.networks.refiner import Refinement
from energy_pipeline.forecast.training.archive import load
from energy_pipeline.forecast.training.candidates import Candidates
from energy_pipeline.forecast.training.forecaster import (
    Fit,
    FitSummary,
    Forecaster,
    OutOfFoldPredictions,
    cases,
)
from energy_pipeline.forecast.training.model_selection import (
    CrossValidationResult,
    Ensemble,
    FittedCandidate,
    ModelSelection,
    cross_validate,
    screen_candidates,
    select_model,
)
from energy_pipeline.forecast.training.pooling import FEWEST_SERIES, POOLED, Mapper, pooled_results
from energy_pipeline.forecast.training.preparation import NothingToLearn, Prepared, prepare
from energy_pipeline.site.forecasts import ForecastSettings
from energy_pipeline.stable_ids import stable_id

OUT_OF_FOLD_ROWS, LEAN_OUT_OF_FOLD_ROWS = 20_000, 4_000
PROBE_ROWS = 2_000
LEAST_WIDENING = 1.15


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
    """A network's entry, made in a step of its own."""

    member: FittedCandidate
    out_of_fold: Floats

    def entry(self) -> CrossValidationResult:
        return CrossValidationResult(self.member.name, self.out_of_fold, lambda: self.member)


@stable_id("Networks")
@dataclass(frozen=True)
class Networks:
    trained: tuple[TrainedNetwork, ...] = ()
    refinement: Refinement | None = None  # offered to every candidate, if the two-stage model is one


def load_fit(path: Path) -> Fit:
    """Here, because a process can restore only classes that it has imported, and fitting imports them all."""
    return load(path)


def train_networks(context: ForecastContext, config: TrainingConfig) -> Networks:
    prepared = _try_to_prepare(context, config)
    if isinstance(prepared, Fit):
        return Networks()
    examples = prepared.selected
    models = config.candidates.models(examples, networks=True)
    refinement = next((model.refinement(examples) for model in models if issubclass(model, TwoStage)), None)
    if refinement:
        examples = prepare(
            context, config.forecast, config.zone, config.candidates.most_rows, refinement
        ).selected
    if config.candidates.screens:
        models = [model for model in screen_candidates([Linear, *models], examples) if model.network]
    entries = [cross_validate(model, examples) for model in models]
    return Networks(tuple(TrainedNetwork(entry.refit(), entry.out_of_fold) for entry in entries), refinement)


def fit_group(
    contexts: Sequence[ForecastContext],
    config: TrainingConfig,
    networks: Mapping[str, Networks],
    each: Mapper = map,
) -> Iterable[Fit]:
    """A fit for each series. `each` is `map`, or a thread pool's."""
    given = [networks.get(context.history.name, Networks()) for context in contexts]
    outcomes = list(each(lambda b, own: _try_to_prepare(b, config, own.refinement), contexts, given))
    entered = [[trained.entry() for trained in own.trained] for own in given]
    pool = [
        i
        for i, outcome in enumerate(outcomes)
        if isinstance(outcome, Prepared) and outcome.examples.has_full_folds
    ]
    if POOLED in config.candidates.names and len(pool) >= FEWEST_SERIES:
        for i, entry in zip(pool, pooled_results([outcomes[i].examples for i in pool], each), strict=True):
            entered[i].append(entry)

    def finish(outcome: Prepared | Fit, entries: list[CrossValidationResult]) -> Fit:
        return outcome if isinstance(outcome, Fit) else _fit(outcome, config, entries)

    return each(finish, outcomes, entered)


def _try_to_prepare(
    context: ForecastContext, config: TrainingConfig, refinement: Refinement | None = None
) -> Prepared | Fit:
    candidates = config.candidates
    try:
        return prepare(
            context, config.forecast, config.zone, candidates.most_rows, refinement, lean=candidates.lean
        )
    except NothingToLearn as reason:
        return Fit(FitSummary(fallback=str(reason)))


def _fit(prepared: Prepared, config: TrainingConfig, entered: list[CrossValidationResult]) -> Fit:
    selected, candidates = prepared.selected, config.candidates
    models = candidates.models(selected, networks=False)
    invited = [model.name for model in models + candidates.models(selected, networks=True)]
    if candidates.screens:
        models = screen_candidates(models, selected)
    if not models and not entered:  # only a pool was asked for, and this series has no peers
        models = [LightGbm]
    entries = [cross_validate(model, selected) for model in models] + entered
    verdict = select_model(entries, selected, clusters=int(prepared.clusters.labels.max()) + 1)

    rows = selected.usable()
    spread = float((rows.anchor + rows.scale * rows.y).std()) or 1.0
    error = (selected.y - verdict.out_of_fold)[selected.weight > 0] * rows.scale
    summary = FitSummary(
        examples=len(rows),
        nrmse=float(np.sqrt(np.mean(error**2))) / spread,
        clusters=prepared.clusters,
        inputs={input_of(name): prepared.importance.get(input_of(name)) for name in prepared.examples.names},
        scores=dict.fromkeys(invited) | {name: rmse / spread for name, rmse in verdict.rmse.items()},
        won=verdict.won,
    )
    return Fit(summary, _calibrated(prepared, verdict, config))


def _calibrated(prepared: Prepared, verdict: ModelSelection, config: TrainingConfig) -> Forecaster:
    levels, lean = config.levels, config.candidates.lean
    examples, usable = prepared.examples, prepared.examples.weight > 0
    rows, error = examples[usable], (examples.y - verdict.out_of_fold)[usable]
    repeats = rows.repeats
    forest = ErrorForest.fit(cases(rows, verdict.out_of_fold[usable]), error, levels.all, repeats, lean=lean)

    trail_rows = LEAN_OUT_OF_FOLD_ROWS if lean else OUT_OF_FOLD_ROWS
    drawn = sample_rows(examples.issued, len(examples) if config.feeds else trail_rows)
    sample, prediction = examples[drawn], verdict.out_of_fold[drawn]
    offsets, sample_error = (
        forest(cases(sample, prediction)),
        np.where(sample.weight > 0, sample.y - prediction, np.nan),
    )
    hindcast = OutOfFoldPredictions(
        sample.issued,
        sample.context.timeline.time(sample.target),
        mean=(sample.anchor + sample.scale * prediction).astype(np.float32),
        error=(sample.scale * sample_error).astype(np.float32),
        width=(sample.scale * levels.width(offsets)).astype(np.float32),
    )
    miss = misses(sample_error, offsets, levels)
    squared = group_means(rows.band, error**2, BANDS)
    return Forecaster(
        prepared.encoder,
        examples.names,
        prepared.fill,
        verdict.ensemble,
        forest,
        usual_miss=float(np.nansum(miss) / max(np.isfinite(miss).sum(), 1)),
        without_readings=_widening_without(prepared.readings, prepared, verdict.ensemble, squared),
        without_weather=_widening_without(prepared.weather, prepared, verdict.ensemble, squared),
        availability=_availability(examples, verdict.out_of_fold),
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
    return np.fmax(np.sqrt(1 + ratio(added, squared)), LEAST_WIDENING)


def _availability(examples: Examples, out_of_fold: Floats) -> float:
    """The model learnt what the plant can give. This is the share that stops and curtailment left."""
    context = examples.context
    lowered = np.isin(examples.target, context.history.lowered_as_of(context.cutoff))
    possible = np.maximum(examples.anchor + examples.scale * out_of_fold, 0)
    lost = np.maximum(possible - context.history.measured[examples.target], 0)[lowered].sum()
    return float(1 - lost / max(possible[lowered | (examples.weight > 0)].sum(), 1e-9))
