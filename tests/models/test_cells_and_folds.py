"""A fit for each cell, and the gaps between the folds."""

from dataclasses import replace

import numpy as np
import pytest

from energy_pipeline.forecasting.data.examples import FOLDS
from energy_pipeline.forecasting.models.moments import Moments
from energy_pipeline.forecasting.models.per_cell import LightGbmPerCell, LinearPerCell
from tests.models.made_up import HOURS, examples_of, history, nrmse, split, wandering


def two_clusters():
    """On even days the load follows a driver. On odd days it is noise."""
    driver, noise = wandering(0, memory=0), wandering(1, memory=0)
    examples = examples_of(history(np.where(HOURS // 24 % 2, noise, 3 * driver)), {"driver": driver})
    return split(replace(examples, cluster=examples.target // 24 % 2))


@pytest.mark.parametrize("model", [LinearPerCell, LightGbmPerCell])
def test_each_cell_is_fitted_on_its_own_rows_with_its_own_hyperparameters(model):
    training, later = two_clusters()
    fitted, driven = model.fit(training), later[(later.cluster == 0) & (later.band == 4)]
    assert nrmse(fitted.predict(driven), driven.y) < 0.35
    assert fitted.hyperparameters_of(4) != fitted.hyperparameters_of(7 + 4)

    others_spoilt = replace(training, y=np.where(training.cell == 4, training.y, 9.0))
    np.testing.assert_array_equal(model.fit(others_spoilt).predict(driven), fitted.predict(driven))


def test_a_cell_with_few_rows_or_none_is_served_by_a_fit_on_all():
    training, later = two_clusters()
    fitted = LinearPerCell.fit(training)
    assert fitted.hyperparameters_of(0).endswith("on all cells")  # one row a day
    unseen = replace(later, cluster=later.cluster + 5)
    np.testing.assert_array_equal(fitted.predict(unseen), fitted.fits[-1].predict(unseen))


def test_no_training_day_touches_a_tested_one_and_gram_matrices_keep_the_same_gaps():
    rows = two_clusters()[0]
    day, x = rows.target // 24, rows.x.astype(float)
    moments = Moments.of(x, rows.y, rows.weight, rows, 0 * day, 1)
    for fold in range(FOLDS):
        taught, tested = rows.apart_from(fold), rows.folds() == fold
        assert np.abs(np.unique(day[taught])[:, None] - np.unique(day[tested])).min() == 2
        assert taught.mean() > 0.45
        np.testing.assert_allclose(moments.apart[fold, 0, :-1, :-1], x[taught].T @ x[taught])
        np.testing.assert_allclose(moments.products[fold, 0, :-1, :-1], x[tested].T @ x[tested])
