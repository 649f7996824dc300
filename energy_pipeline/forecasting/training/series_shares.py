"""The share that a series model, such as a pretrained one, gets in a series' forecasts."""

from dataclasses import dataclass

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats, group_indices, uniform_hash
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.data.levels import at_levels, mean_of_quantiles, pinball_loss
from energy_pipeline.stable_ids import stable_id

SERIES_LEVELS = np.array([0.01, 0.025, 0.05, *(step / 10 for step in range(1, 10)), 0.95, 0.975, 0.99])
TRIAL_DAYS = 28  # it is tried on one issue of each
SHARES = np.linspace(0, 1, 21)
# What is expected before any trial. A plant's response to the weather takes longer to learn than a series
# model looks back.
USUAL_SHARE, USUAL_SHARES, SHARE_SPREAD = 0.4, {"solar": 0.2, "wind": 0.0}, 0.15
RESAMPLES = 200


@stable_id("SeriesTrial")
@dataclass(frozen=True)
class SeriesTrial:
    """A series model's forecasts of past issues."""

    name: str
    index: ForecastIndex
    quantiles: Floats  # by row, at SERIES_LEVELS


def usual_share(kind: str) -> float:
    return USUAL_SHARES.get(kind, USUAL_SHARE)


def trial_issues(examples: Examples) -> ForecastIndex:
    """The rows of one issue on each of the last days. They reach as far as a live issue's would."""
    timeline, issues = examples.context.timeline, np.unique(examples.usable().issued)
    days = group_indices(timeline.date[timeline.index(issues)])[-TRIAL_DAYS:]
    chosen = [issues[own[uniform_hash(issues[own]).argmin()]] for _, own in days]
    return ForecastIndex(examples.issued, examples.target)[np.isin(examples.issued, chosen)]


def learn_share(
    trial: SeriesTrial, rows: Examples, mean: Floats, quantiles: Floats, levels: Floats
) -> tuple[float, float | None]:
    """The share by pinball loss, and the series model's RMSE over that of the ensemble.

    `mean` and `quantiles` are the ensemble's out-of-fold forecasts of `rows`, in the series' own unit. Four
    weeks leave the best share uncertain, so it is drawn towards the usual one by as much as it varies.
    """
    usual, tried = usual_share(rows.context.history.kind), np.isfinite(trial.quantiles[:, 0])
    keys = rows.issued * 2**24 + rows.target, (trial.index.issued * 2**24 + trial.index.target)[tried]
    _, ours, theirs = np.intersect1d(*keys, return_indices=True)
    _, issue = np.unique(rows.issued[ours], return_inverse=True)
    if issue.max(initial=0) < 2:
        return usual, None
    actual, other = (rows.anchor + rows.scale * rows.y)[ours], trial.quantiles[tried][theirs]
    own, gap = quantiles[ours], at_levels(other, SERIES_LEVELS, levels) - quantiles[ours]
    losses = np.array(
        [np.bincount(issue, pinball_loss(actual, own + share * gap, levels)) for share in SHARES]
    )
    days = losses.shape[1]
    resampled = SHARES[
        (losses @ np.random.default_rng(0).multinomial(days, [1 / days] * days, RESAMPLES).T).argmin(0)
    ]
    trust = SHARE_SPREAD**2 / (SHARE_SPREAD**2 + resampled.var())
    means = mean_of_quantiles(other, SERIES_LEVELS), mean[ours]
    squares = [float(np.mean((actual - forecast) ** 2)) for forecast in means]
    return float(usual + trust * (resampled.mean() - usual)), float(
        np.sqrt(squares[0] / max(squares[1], 1e-12))
    )
