"""From what was known at a cutoff to a fitted forecaster for each series of a group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from energy_pipeline.forecast.archive import load
from energy_pipeline.forecast.arrays import Floats, drawn_by_lot, group_means, ratio
from energy_pipeline.forecast.contest import (
    Ensemble,
    Entry,
    Member,
    Verdict,
    cross_validate,
    judge,
    survivors,
)
from energy_pipeline.forecast.drift import misses
from energy_pipeline.forecast.effort import Lineup
from energy_pipeline.forecast.examples import BANDS, Backdrop, Examples, input_of
from energy_pipeline.forecast.forecaster import Fit, Forecaster, Summary, Trail, cases
from energy_pipeline.forecast.intervals import ErrorForest
from energy_pipeline.forecast.levels import Levels
from energy_pipeline.forecast.models.lightgbm import LightGbm
from energy_pipeline.forecast.models.linear import Linear
from energy_pipeline.forecast.models.two_stage import TwoStage
from energy_pipeline.forecast.networks.refiner import Refinement
from energy_pipeline.forecast.pooling import FEWEST_SERIES, POOLED, Each, pooled_entries
from energy_pipeline.forecast.preparation import NothingToLearn, Prepared, prepare
from energy_pipeline.site.forecasts import Forecast
from energy_pipeline.stable_ids import stable_id

TRAIL_ROWS, LEAN_TRAIL_ROWS = 20_000, 4_000
PROBE_ROWS = 2_000
LEAST_WIDENING = 1.15


@stable_id("Brief")
@dataclass(frozen=True)
class Brief:
    """What all fits of a group have in common."""

    forecast: Forecast
    zone: str
    levels: Levels
    lineup: Lineup
    feeds: bool = False  # another model will learn from its out-of-fold forecasts, and needs them all


@stable_id("Trained")
@dataclass(frozen=True)
class Trained:
    """A network's entry, made in a step of its own."""

    member: Member
    out_of_fold: Floats

    def entry(self) -> Entry:
        return Entry(self.member.name, self.out_of_fold, lambda: self.member)


@stable_id("Networks")
@dataclass(frozen=True)
class Networks:
    trained: tuple[Trained, ...] = ()
    refinement: Refinement | None = None  # offered to every candidate, if the two-stage model is one


def load_fit(path: Path) -> Fit:
    """Here, because a process can restore only classes that it has imported, and fitting imports them all."""
    return load(path)


def train_networks(backdrop: Backdrop, brief: Brief) -> Networks:
    prepared = _try_to_prepare(backdrop, brief)
    if isinstance(prepared, Fit):
        return Networks()
    examples = prepared.selected
    models = brief.lineup.models(examples, networks=True)
    refinement = next((model.refinement(examples) for model in models if issubclass(model, TwoStage)), None)
    if refinement:
        examples = prepare(backdrop, brief.forecast, brief.zone, brief.lineup.most_rows, refinement).selected
    if brief.lineup.has_heat:
        models = [model for model in survivors([Linear, *models], examples) if model.network]
    entries = [cross_validate(model, examples) for model in models]
    return Networks(tuple(Trained(entry.refit(), entry.out_of_fold) for entry in entries), refinement)


def fit_group(
    backdrops: Sequence[Backdrop],
    brief: Brief,
    networks: Mapping[str, Networks],
    each: Each = map,
) -> Iterable[Fit]:
    """A fit for each series. `each` is `map`, or a thread pool's."""
    given = [networks.get(backdrop.history.name, Networks()) for backdrop in backdrops]
    outcomes = list(each(lambda b, own: _try_to_prepare(b, brief, own.refinement), backdrops, given))
    entered = [[trained.entry() for trained in own.trained] for own in given]
    pool = [
        i
        for i, outcome in enumerate(outcomes)
        if isinstance(outcome, Prepared) and outcome.examples.has_full_folds
    ]
    if POOLED in brief.lineup.names and len(pool) >= FEWEST_SERIES:
        for i, entry in zip(pool, pooled_entries([outcomes[i].examples for i in pool], each), strict=True):
            entered[i].append(entry)

    def finish(outcome: Prepared | Fit, entries: list[Entry]) -> Fit:
        return outcome if isinstance(outcome, Fit) else _fit(outcome, brief, entries)

    return each(finish, outcomes, entered)


def _try_to_prepare(backdrop: Backdrop, brief: Brief, refinement: Refinement | None = None) -> Prepared | Fit:
    lineup = brief.lineup
    try:
        return prepare(backdrop, brief.forecast, brief.zone, lineup.most_rows, refinement, lean=lineup.lean)
    except NothingToLearn as reason:
        return Fit(Summary(fallback=str(reason)))


def _fit(prepared: Prepared, brief: Brief, entered: list[Entry]) -> Fit:
    selected, lineup = prepared.selected, brief.lineup
    models = lineup.models(selected, networks=False)
    invited = [model.name for model in models + lineup.models(selected, networks=True)]
    if lineup.has_heat:
        models = survivors(models, selected)
    if not models and not entered:  # only a pool was asked for, and this series has no peers
        models = [LightGbm]
    entries = [cross_validate(model, selected) for model in models] + entered
    verdict = judge(entries, selected, clusters=int(prepared.clusters.labels.max()) + 1)

    rows = selected.usable()
    spread = float((rows.anchor + rows.scale * rows.y).std()) or 1.0
    error = (selected.y - verdict.out_of_fold)[selected.weight > 0] * rows.scale
    summary = Summary(
        examples=len(rows),
        nrmse=float(np.sqrt(np.mean(error**2))) / spread,
        clusters=prepared.clusters,
        inputs={input_of(name): prepared.importance.get(input_of(name)) for name in prepared.examples.names},
        scores=dict.fromkeys(invited) | {name: rmse / spread for name, rmse in verdict.rmse.items()},
        won=verdict.won,
    )
    return Fit(summary, _calibrated(prepared, verdict, brief))


def _calibrated(prepared: Prepared, verdict: Verdict, brief: Brief) -> Forecaster:
    levels, lean = brief.levels, brief.lineup.lean
    examples, usable = prepared.examples, prepared.examples.weight > 0
    rows, error = examples[usable], (examples.y - verdict.out_of_fold)[usable]
    repeats = rows.repeats
    forest = ErrorForest.fit(cases(rows, verdict.out_of_fold[usable]), error, levels.all, repeats, lean=lean)

    trail_rows = LEAN_TRAIL_ROWS if lean else TRAIL_ROWS
    drawn = drawn_by_lot(examples.issued, len(examples) if brief.feeds else trail_rows)
    sample, prediction = examples[drawn], verdict.out_of_fold[drawn]
    offsets, sample_error = (
        forest(cases(sample, prediction)),
        np.where(sample.weight > 0, sample.y - prediction, np.nan),
    )
    trail = Trail(
        sample.issued,
        sample.backdrop.timeline.time(sample.target),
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
        lowest=min(0.0, float(np.nanquantile(examples.backdrop.values, 0.001))),
        trail=trail,
        lean=lean,
    )


def _widening_without(
    columns: Sequence[str], prepared: Prepared, ensemble: Ensemble, squared: Floats
) -> Floats:
    """By band, how much the error grows when these columns are unknown."""
    examples = prepared.examples
    probe = examples[drawn_by_lot(examples.issued, PROBE_ROWS)]
    blanked = replace(probe, x=np.where(np.isin(probe.names, columns), prepared.fill, probe.x))
    shift, usable = ensemble.predict(probe) - ensemble.predict(blanked), probe.weight > 0
    added = group_means(probe.band[usable], shift[usable] ** 2, BANDS)
    return np.fmax(np.sqrt(1 + ratio(added, squared)), LEAST_WIDENING)


def _availability(examples: Examples, out_of_fold: Floats) -> float:
    """The model learnt what the plant can give. This is the share that stops and curtailment left."""
    backdrop = examples.backdrop
    lowered = np.isin(examples.target, backdrop.history.lowered_as_of(backdrop.cutoff))
    possible = np.maximum(examples.anchor + examples.scale * out_of_fold, 0)
    lost = np.maximum(possible - backdrop.history.measured[examples.target], 0)[lowered].sum()
    return float(1 - lost / max(possible[lowered | (examples.weight > 0)].sum(), 1e-9))
