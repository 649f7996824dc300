"""The six training algorithms on problems with known answers, and the two backends against each other."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.linear_model import BayesianRidge

from energy_pipeline.forecasting.networks import architectures
from energy_pipeline.forecasting.networks.backends import NumPy, TensorFlow, tensorflow
from energy_pipeline.forecasting.networks.fitnet import FitNet, Residuals
from energy_pipeline.forecasting.networks.gradient_descent import Dataset, TrainingSchedule, train
from energy_pipeline.forecasting.networks.optimisers import OPTIMISERS
from energy_pipeline.forecasting.networks.solvers import SOLVERS, bayesian_regularisation


def linear(ops, weights, x):
    return x @ weights[0]


def linear_dataset(slopes):
    x = np.random.default_rng(0).normal(size=(200, 3))
    return Dataset((x,), x @ slopes, np.ones((200, 1)), np.arange(200)[:, None] % 5 == 0)


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_optimiser_finds_the_slopes_of_a_plane_whose_masked_points_are_wrong(optimiser):
    slopes = np.array([[0.5], [-1.0], [0.25]])
    dataset = linear_dataset(slopes)
    dataset.y[::3], dataset.weight[::3] = 1000, 0
    (found,), error = train(
        linear, (0 * slopes,), dataset, TrainingSchedule(1200, 32, optimiser, weight_decay=0)
    )
    np.testing.assert_allclose(found, slopes, atol=0.005)
    assert error < 1e-4


@pytest.mark.parametrize(
    ("optimiser", "updates"),
    [
        ("adam", [1, (0.09 * 2 - 0.1) / 0.19 / np.sqrt((0.000999 * 4 + 0.001) / 0.001999)]),
        ("sgdm", [2, 0.9 * 2 - 1]),
        ("rmsprop", [2 / np.sqrt(0.4), -1 / np.sqrt(0.36 + 0.1)]),
    ],
)
def test_optimiser_makes_its_papers_first_two_updates(optimiser, updates):
    first, *averages = OPTIMISERS[optimiser].rule(2.0, 0.0, 0.0, 1)
    second, *_ = OPTIMISERS[optimiser].rule(-1.0, *averages, 2)
    assert [first, second] == pytest.approx(updates)


def test_networks_trained_side_by_side_are_those_trained_alone():
    def trained(slope):
        start = architectures.new_perceptron(np.random.default_rng(0), 3, [4])
        return train(
            architectures.perceptron, start, linear_dataset(np.full((3, 1), slope)), TrainingSchedule(240, 32)
        )[1]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(trained, range(8))) == list(map(trained, range(8)))


class AnalyticProblem:
    def __init__(self, residuals, jacobian, rows):
        self.residuals, self.jacobian, self.rows = residuals, jacobian, rows

    def loss_and_gradient(self, weights):
        residuals = self.residuals(weights)
        return residuals @ residuals / 2, residuals @ self.jacobian(weights)

    def hessian(self, weights):
        return self.jacobian(weights).T @ self.jacobian(weights)


@pytest.mark.parametrize("solver", ["levenberg_marquardt", "scaled_conjugate_gradient"])
def test_solver_finds_the_bottom_of_rosenbrocks_valley(solver):
    valley = AnalyticProblem(
        lambda w: np.array([10 * (w[1] - w[0] ** 2), 1 - w[0]]),
        lambda w: np.array([[-20 * w[0], 10], [-1, 0]]),
        2,
    )
    *_, weights = islice(SOLVERS[solver](valley, np.array([-1.2, 1.0])), 100)
    np.testing.assert_allclose(weights, [1, 1], atol=1e-6)


def test_scaled_conjugate_gradient_solves_a_quadratic_in_a_step_for_each_weight():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(30, 5)) * [1, 2, 3, 5, 8], random.normal(size=30)
    problem = AnalyticProblem(lambda w: x @ w - y, lambda w: x, 30)
    *_, weights = islice(SOLVERS["scaled_conjugate_gradient"](problem, np.zeros(5)), 5)
    np.testing.assert_allclose(weights, np.linalg.lstsq(x, y)[0], atol=1e-4)


def test_bayesian_regularisation_of_a_linear_model_is_bayesian_ridge_regression():
    random = np.random.default_rng(0)
    x = random.normal(size=(40, 20))
    y = x @ random.normal(0, 0.3, 20) + random.normal(size=40)
    problem = AnalyticProblem(lambda w: x @ w - y, lambda w: x, 40)
    *_, weights = islice(bayesian_regularisation(problem, np.zeros(20)), 100)
    ridge = BayesianRidge(fit_intercept=False, tol=1e-9, alpha_1=0, alpha_2=0, lambda_1=0, lambda_2=0).fit(
        x, y
    )
    np.testing.assert_allclose(weights, ridge.coef_, atol=1e-5)
    assert np.abs(weights - np.linalg.lstsq(x, y)[0]).max() > 0.1


@pytest.mark.parametrize("solver", SOLVERS)
def test_fitting_network_learns_a_sine(solver):
    x = np.linspace(-3, 3, 200)[:, None]
    network = FitNet.fit(x, np.sin(x[:, 0]), np.ones(200), np.arange(200) % 5 == 1, 6, solver)
    np.testing.assert_allclose(network(np.array([[-np.pi / 2], [0], [np.pi / 6]])), [-1, 0, 0.5], atol=0.02)


def test_fitting_networks_derivatives_in_tensorflow_match_finite_differences_in_numpy():
    random = np.random.default_rng(0)
    x, y, weight, weights = (random.uniform(0.1, 1, shape) for shape in [(20, 2), 20, 20, 13])

    def residuals(w):
        outputs = np.tanh(x @ w[:6].reshape(2, 3) + w[6:9]) @ w[9:12] + w[12]
        return np.sqrt(weight / weight.mean()) * (outputs - y)

    expected = AnalyticProblem(residuals, lambda w: approx_fprime(w, residuals), 20)
    problem = Residuals(x, y, weight)
    np.testing.assert_allclose(
        np.hstack(problem.loss_and_gradient(weights)), np.hstack(expected.loss_and_gradient(weights)), 1e-5
    )
    np.testing.assert_allclose(problem.hessian(weights), expected.hessian(weights), 1e-5)


@pytest.mark.parametrize("layout", ["perceptron", "lstm_network", "bidirectional_lstm"])
def test_numpy_and_tensorflow_agree(layout):
    random = np.random.default_rng(0)
    rows, sequences = (random.normal(size=shape).astype(np.float32) for shape in [(4, 5), (4, 7, 3)])
    start, inputs = {
        "perceptron": (architectures.new_perceptron(random, 5, [6, 4]), [rows]),
        "lstm_network": (architectures.new_lstm_network(random, 3, 5, 6), [sequences, rows]),
        "bidirectional_lstm": (
            architectures.new_bidirectional_lstm(random, 3, 6, 2),
            [sequences, np.array([7, 1, 4, 6])],
        ),
    }[layout]
    weights = [random.normal(size=w.shape).astype(np.float32) for w in start]
    forward, constant = getattr(architectures, layout), tensorflow().constant
    theirs = forward(TensorFlow(), list(map(constant, weights)), *map(constant, inputs))
    np.testing.assert_allclose(forward(NumPy(), weights, *inputs), theirs, atol=1e-5)


def test_lstms_gradient_in_tensorflow_matches_finite_differences_in_numpy():
    tf, random = tensorflow(), np.random.default_rng(0)
    x, kernel, bias = (random.normal(size=shape) for shape in [(4, 5, 3), (5, 8), 8])
    tensors = [tf.constant(array, tf.float32) for array in (x, kernel, bias)]
    with tf.GradientTape() as tape:
        tape.watch(tensors)
        states = TensorFlow().lstm(*tensors)
    expected = approx_fprime(kernel.ravel(), lambda k: NumPy().lstm(x, k.reshape(5, 8), bias).sum())
    np.testing.assert_allclose(tape.gradient(states, tensors[1]).numpy().ravel(), expected, atol=1e-4)
