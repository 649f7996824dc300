"""Each family's own error on Samsø's demand, and the LASSO's and LSTM's on a household's next interval.

    python -m benchmarks.model_families SITES [--months 6] [--homes 18]

SITES is the folder that holds samso and commons. Models are fitted at the start of each month, and
scored on that month's issues.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.hindcast import Checked, nrmse
from energy_pipeline.forecasting.data.arrays import fill_forward
from energy_pipeline.forecasting.models.registry import MODELS
from energy_pipeline.forecasting.pipeline.cores import threads
from energy_pipeline.site.clock import Month

FIRST, HOMES_MONTH = Month(2016, 8), Month(2021, 9)


def families(folder: Path, count: int) -> None:
    months = [FIRST + i for i in range(count)]
    checked = Checked.read(folder, "hourly", months[-1])
    trials = [checked.trial(checked.histories["marina"], month) for month in months]
    actual = np.concatenate([trial.measured for trial in trials])
    print(f"NRMSE of the marina's demand, 1 to 24 hours ahead, {months[0]} to {months[-1]}:")
    for name, model in MODELS.items():
        if model.suits(trials[0].learnt):
            with threads() as each:
                parts = each(lambda trial, model=model: trial.forecast(model.fit(trial.learnt)), trials)
                print(f"  {name:20} {nrmse(np.concatenate(list(parts)).clip(0), actual):.4f}", flush=True)


def next_step(folder: Path, count: int) -> None:
    checked = Checked.read(folder, "next_step", HOMES_MONTH)
    homes = [history for history in checked.histories.values() if history.kind == "demand"][:count]
    index = checked.questions(HOMES_MONTH)
    print(f"MASE of the next quarter-hour in {HOMES_MONTH}, averaged over {len(homes)} homes:")
    for name in ("lasso", "lstm", "linear", "lightgbm"):
        scores = []
        for home in homes:
            actual, latest = home.measured[index.target], fill_forward(home.measured)[home.last(index.issued)]
            errors = np.nanmean(
                np.abs([*checked.published(home, HOMES_MONTH, name), latest] - actual), axis=1
            )
            scores.append(errors[:2] / errors[2])
        of_mean, of_median = np.mean(scores, axis=0)
        print(f"  {name:20} {of_median:.3f} for the median, {of_mean:.3f} for the mean", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", type=Path)
    parser.add_argument("--months", type=int, default=6)
    parser.add_argument("--homes", type=int, default=18)
    given = parser.parse_args()
    if given.months:
        families(given.sites / "samso", given.months)
    if given.homes:
        next_step(given.sites / "commons", given.homes)


if __name__ == "__main__":
    main()
