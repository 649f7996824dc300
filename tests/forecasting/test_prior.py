"""The shipped prior, on meters that the simulator made and the network has not seen."""

from dataclasses import replace

import numpy as np
import pytest

from energy_pipeline.forecasting.data.index import ForecastIndex
from energy_pipeline.forecasting.prior import network
from energy_pipeline.forecasting.prior.forecast import prior_forecast
from energy_pipeline.forecasting.prior.inputs import LEVELS
from pretraining.cases import cases_of
from tests.models.made_up import HOURS, history, timeline, turbine, wandering


def test_the_weights_fit_todays_inputs_and_are_calibrated():
    meters = [cases_of(seed) for seed in range(10**6, 10**6 + 60)]
    x, *summaries, outcome, _ = (np.concatenate(arrays).astype(float) for arrays in zip(*meters, strict=True))
    _, quantiles = network.distribution(network.exact_layers(x, network.shipped_weights()), *summaries, np)
    np.testing.assert_allclose((outcome[:, None] < quantiles).mean(axis=0), LEVELS, atol=0.04)
    assert np.abs(outcome - quantiles[:, len(LEVELS) // 2]).mean() < 0.85 * np.abs(outcome).mean()


def forecast_of(values, issues, kind="demand"):
    series = history(values, kind)
    context = replace(turbine().context, history=series, values=series.measured)
    first = np.repeat(issues, 30)
    return np.column_stack(
        prior_forecast(
            context, ForecastIndex(timeline().time(first), first + np.tile(range(30), len(issues)))
        )
    )


LOAD = 10 + 3 * np.sin(HOURS * np.pi / 12) + wandering(0)
ISSUES = 24 * 61 + np.array([5, 100, 207, 311])


@pytest.mark.parametrize("kind", ["demand", "net", "solar", "wind"])
def test_an_issue_is_the_same_alone_and_whatever_comes_after_it(kind):
    together = forecast_of(LOAD, ISSUES, kind).reshape(len(ISSUES), 30, -1)
    for issue, expected in zip(ISSUES, together, strict=True):
        np.testing.assert_array_equal(forecast_of(np.where(issue > HOURS, LOAD, 99), [issue], kind), expected)


def test_the_unit_of_the_readings_does_not_matter():
    np.testing.assert_allclose(forecast_of(1000 * LOAD, ISSUES), 1000 * forecast_of(LOAD, ISSUES), rtol=1e-3)


def test_rare_spikes_raise_the_upper_quantiles_and_leave_the_lower_ones_at_the_floor():
    random = np.random.default_rng(0)
    load = random.normal(2, 0.05, len(HOURS)) + 10 * (random.random(len(HOURS)) < 0.08)
    mean, *quantiles = forecast_of(load, ISSUES).mean(axis=0)
    by_level = dict(zip(LEVELS.tolist(), quantiles, strict=True))
    assert [by_level[0.1], by_level[0.5]] == pytest.approx([1.94, 2], abs=0.25)
    assert by_level[0.975] > 8 and mean == pytest.approx(2.8, abs=0.35)
