"""Model selection at `thorough` on Samsø's demand, scored as in Kolokas et al. (2021).

    python -m benchmarks.study_protocol SAMSO [--folds consecutive|shuffled] [--models linear,lightgbm]

The study cross-validates in three folds within each cluster, which for this series is a calendar month,
and divides the RMSE of all 24 horizons by the standard deviation of the whole series. It does not say how
the folds are cut, so both ways are tried: each month's hours in three consecutive runs, or shuffled.
All 24 forecasts of an hour are in that hour's fold, so no model is trained on an hour that it is tested
on. As in the study, a tested hour may be a feature of a later one, and clusters, features and winners
are chosen by cross-validated error on the whole series. A backfill allows none of this look-ahead.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.hindcast import Checked
from energy_pipeline.forecasting.data.arrays import Floats, Ints, group_indices, sample_rows
from energy_pipeline.forecasting.data.examples import FOLDS, Examples, ForecastContext
from energy_pipeline.forecasting.models.typical_day import TypicalDay
from energy_pipeline.forecasting.pipeline.cores import threads
from energy_pipeline.forecasting.training.candidates import Candidates
from energy_pipeline.forecasting.training.model_selection import (
    cross_validate,
    screen_candidates,
    select_model,
)
from energy_pipeline.forecasting.training.preparation import cluster_series, prepare
from energy_pipeline.site.clock import Month

STUDY, SECONDS = 0.4108, 600
LAST = Month(2017, 6)
EVERY_ISSUE = 10**9  # rows


def assign_folds(context: ForecastContext, way: str) -> Ints:
    """The fold of each interval."""
    measured = np.flatnonzero(np.isfinite(context.history.measured))
    folds, random = np.zeros(len(context.timeline), int), np.random.default_rng(0)
    for _, index in group_indices(context.timeline.month[measured]):
        order = random.permutation(index) if way == "shuffled" else index
        folds[measured[order]] = np.arange(len(order)) * FOLDS // len(order)
    return folds


def with_folds(examples: Examples, folds: Ints) -> Examples:
    class WithFolds(Examples):
        def folds(self) -> Ints:
            return folds[self.target]

    return WithFolds(**vars(examples))


def score_selection(checked: Checked, way: str, candidates: Candidates) -> float:
    context = checked.context(checked.histories["marina"], LAST + 1)
    arguments = context, checked.site.forecasts["hourly"], checked.site.timezone, EVERY_ISSUE
    prepared = prepare(*arguments, cluster_series(*arguments))
    examples, measured = with_folds(prepared.selected, assign_folds(context, way)), context.history.measured
    # Every issue is tested, but only as many are trained on as the effort allows.
    in_training = sample_rows(examples.issued, candidates.max_rows)
    examples = replace(examples, weight=examples.weight * in_training)

    def score(prediction: Floats) -> float:
        errors = (examples.anchor + examples.scale * prediction).clip(0) - measured[examples.target]
        return float(np.sqrt(np.nanmean(errors**2)) / np.nanstd(measured))

    # The typical day learns from whole days, which these folds cut through.
    models = [
        m for n in (False, True) for m in candidates.models(examples, networks=n) if m is not TypicalDay
    ]
    models = screen_candidates(models, examples[in_training]) if candidates.screens else models
    with threads() as each:
        results = list(each(lambda model: cross_validate(model, examples), models))
    tested = np.isfinite(measured[examples.target]).sum() / (24 * np.isfinite(measured).sum())
    print(f"{way} folds, testing {tested:.1%} of all pairs of a measured hour and a horizon:")
    print(f"  {'persistence':20} {score(examples.column('latest')):.4f}")
    for result in results:
        print(f"  {result.name:20} {score(result.out_of_fold):.4f}")
    return score(select_model(results, examples, int(prepared.clusters.labels.max()) + 1).out_of_fold)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("samso", type=Path)
    parser.add_argument("--folds", choices=["consecutive", "shuffled"])
    parser.add_argument("--models", type=lambda names: tuple(names.split(",")), help="for a smaller run")
    given = parser.parse_args()
    checked = Checked.read(given.samso, "hourly", LAST)
    for way in [given.folds] if given.folds else ["consecutive", "shuffled"]:
        started, cpu = time.perf_counter(), time.process_time()
        nrmse = score_selection(checked, way, Candidates("thorough", given.models))
        seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
        outcome = "met" if nrmse < STUDY and seconds < SECONDS else "MISSED"
        print(f"  {'model selection':20} {nrmse:.4f} in {seconds:.0f} s ({cpu:.0f} CPU seconds)")
        print(f"  target, under {STUDY} in under {SECONDS} s: {outcome}", flush=True)


if __name__ == "__main__":
    main()
