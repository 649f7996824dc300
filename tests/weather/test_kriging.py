import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from energy_pipeline.weather.geometry import distances, points_within
from energy_pipeline.weather.kriging import Field

KM = np.random.default_rng(0).uniform(0, 30, (40, 2))
SENSORS = KM / 111.195  # at the equator, where a degree is as long across as up
FIELD = Field(length_km=8, variance=2, noise=0.2)


def drawn(times, missing=0.0):
    """From FIELD, around a mean that changes with time."""
    random = np.random.default_rng(1)
    values = random.multivariate_normal(np.zeros(len(KM)), 2 * RBF(8)(KM) + 0.2 * np.eye(len(KM)), times)
    return np.where(random.random(values.shape) < missing, np.nan, values + random.normal(10, 8, (times, 1)))


def test_distances_are_in_kilometres_at_any_latitude_and_across_the_date_line():
    assert distances([(60, 10)], [(61, 10), (60, 11)])[0] == pytest.approx([111.2, 55.6], abs=0.1)
    assert distances([(0, 179.9)], [(0, -179.9)]).item() == pytest.approx(22.2, abs=0.1)


def test_positions_within_an_l_shaped_outline_leave_out_its_notch():
    inside = points_within([(0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0)])
    assert not (inside > 1).all(axis=1).any()
    assert inside.mean(axis=0) == pytest.approx([5 / 6, 5 / 6])


def test_field_with_missing_sensors_equals_scikit_learns_process_on_the_rest():
    values, wanted = drawn(3, missing=0.3), np.array([[5.0, 5], [12, 20], [200, 200]])
    mean, sd = FIELD.at(wanted / 111.195, SENSORS, values)
    kernel = ConstantKernel(2) * RBF(8) + ConstantKernel(1e6)  # the second term is the unknown mean
    for time, row in enumerate(values):
        known = np.isfinite(row)
        process = GaussianProcessRegressor(kernel, alpha=0.2, optimizer=None).fit(KM[known], row[known])
        np.testing.assert_allclose(
            (mean[time], sd[time]), process.predict(wanted, return_std=True), atol=1e-3
        )


@pytest.mark.parametrize("missing", [0, 0.3])
def test_hyperparameters_are_recovered(missing):
    fitted = Field.fit(SENSORS, drawn(200, missing))
    assert (fitted.length_km, fitted.variance, fitted.noise) == pytest.approx((8, 2, 0.2), rel=0.25)


def test_leave_one_out_equals_the_field_with_that_sensor_removed():
    values = drawn(4, missing=0.1)
    values[:, 7], without = 12.0, values.copy()
    without[:, 7] = np.nan
    expected = FIELD.at(SENSORS[7], SENSORS, without)[0][:, 0]
    np.testing.assert_allclose(FIELD.leave_one_out(SENSORS, values)[:, 7], expected)


def test_two_sensors_at_one_position_are_averaged_and_no_sensor_gives_no_temperature():
    sensors, values = np.array([(50.0, 4.0)] * 2), np.array([[10, 12], [np.nan, 7], [np.nan, np.nan]])
    mean, _ = Field.fit(sensors, values).at(np.array([50.01, 4.0]), sensors, values)
    np.testing.assert_allclose(mean[:, 0], [11, 7, np.nan])
