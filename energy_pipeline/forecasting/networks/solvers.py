"""Whole-batch training algorithms for least squares. Each yields better weights until it has converged."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats

INITIAL_DAMPING, MAX_DAMPING = 5e-3, 1e10
TOLERANCE = 1e-10  # a gradient with a smaller norm counts as zero


class LeastSquares(Protocol):
    @property
    def rows(self) -> int: ...

    def loss_and_gradient(self, weights: Floats) -> tuple[float, Floats]:
        """Half the sum of the squared residuals, and its gradient."""

    def hessian(self, weights: Floats) -> Floats:
        """The Gauss-Newton approximation of the Hessian: J.T @ J, for the Jacobian J of the residuals."""


def levenberg_marquardt(problem: LeastSquares, weights: Floats) -> Iterator[Floats]:
    """Gauss-Newton steps, damped until they lower the error (Hagan and Menhaj 1994)."""
    damping = INITIAL_DAMPING
    while step := _damped_step(problem, weights, problem.hessian(weights), damping, penalty=0.0):
        weights, damping = step
        yield weights


def bayesian_regularisation(problem: LeastSquares, weights: Floats) -> Iterator[Floats]:
    """Levenberg-Marquardt with the weight penalty that the data make likeliest (Foresee and Hagan 1997)."""
    damping, penalty, hessian = INITIAL_DAMPING, 0.01, problem.hessian(weights)
    while step := _damped_step(problem, weights, hessian, damping, penalty):
        weights, damping = step
        yield weights
        hessian = problem.hessian(weights)
        eigenvalues = np.linalg.eigvalsh(hessian).clip(0)
        effective_parameters = (eigenvalues / (eigenvalues + penalty)).sum()
        noise = 2 * problem.loss_and_gradient(weights)[0] / max(problem.rows - effective_parameters, 1)
        penalty = max(noise * effective_parameters / max(float(weights @ weights), TOLERANCE), TOLERANCE)


def _damped_step(
    problem: LeastSquares, weights: Floats, hessian: Floats, damping: float, penalty: float
) -> tuple[Floats, float] | None:
    """Weights of a lower penalised error and the damping to try next, or None if there are none."""
    error, gradient = problem.loss_and_gradient(weights)
    error, gradient = error + penalty * float(weights @ weights) / 2, gradient + penalty * weights
    while damping < MAX_DAMPING:
        after = weights - np.linalg.solve(hessian + (penalty + damping) * np.eye(len(weights)), gradient)
        if problem.loss_and_gradient(after)[0] + penalty * (after @ after) / 2 < error:
            return after, max(damping / 10, 1e-8)
        damping *= 10
    return None


def scaled_conjugate_gradient(problem: LeastSquares, weights: Floats) -> Iterator[Floats]:
    """Conjugate directions, with step lengths from a damped parabola and no line search (Møller 1993)."""
    error, gradient = problem.loss_and_gradient(weights)
    direction, damping, taken = -gradient, 1e-6, 0
    while np.linalg.norm(gradient) > TOLERANCE and damping < MAX_DAMPING:
        squared, slope = float(direction @ direction), float(direction @ gradient)
        probe = 1e-5 / squared**0.5
        second_derivative = (
            float(direction @ (problem.loss_and_gradient(weights + probe * direction)[1] - gradient)) / probe
        )
        if second_derivative + damping * squared <= 0:
            damping = -2 * second_derivative / squared
        second_derivative += damping * squared
        after = weights - slope / second_derivative * direction
        new_error, new_gradient = problem.loss_and_gradient(after)
        # Actual over predicted reduction.
        trust = 2 * second_derivative * (error - new_error) / max(slope**2, TOLERANCE**4)
        if trust > 0.75:
            damping /= 4
        elif trust < 0.25:
            damping += second_derivative * (1 - trust) / squared
        if trust > 0:
            taken += 1
            beta = new_gradient @ (gradient - new_gradient) / slope if taken % len(weights) else 0
            weights, error, gradient, direction = (
                after,
                new_error,
                new_gradient,
                beta * direction - new_gradient,
            )
            yield weights


Solver = Callable[[LeastSquares, Floats], Iterator[Floats]]
SOLVERS: dict[str, Solver] = {
    "levenberg_marquardt": levenberg_marquardt,
    "bayesian_regularisation": bayesian_regularisation,
    "scaled_conjugate_gradient": scaled_conjugate_gradient,
}
