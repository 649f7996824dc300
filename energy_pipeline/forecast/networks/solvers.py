"""Whole-batch training algorithms for least squares. Each yields better weights until it has converged."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from energy_pipeline.forecast.data.arrays import Floats

FIRST_DAMPING, MOST_DAMPING = 5e-3, 1e10
FLAT = 1e-10  # a gradient shorter than this is none


class LeastSquares(Protocol):
    @property
    def rows(self) -> int: ...

    def measure(self, weights: Floats) -> tuple[float, Floats]:
        """Half the sum of the squared residuals, and its gradient."""

    def curvature(self, weights: Floats) -> Floats:
        """The residuals' Jacobian, transposed, times itself."""


def levenberg_marquardt(problem: LeastSquares, weights: Floats) -> Iterator[Floats]:
    """Gauss-Newton steps, damped until they lower the error (Hagan and Menhaj 1994)."""
    damping = FIRST_DAMPING
    while step := _damped_step(problem, weights, problem.curvature(weights), damping, penalty=0.0):
        weights, damping = step
        yield weights


def bayesian_regularisation(problem: LeastSquares, weights: Floats) -> Iterator[Floats]:
    """Levenberg-Marquardt with the weight penalty that the data make likeliest (Foresee and Hagan 1997)."""
    damping, penalty, curvature = FIRST_DAMPING, 0.01, problem.curvature(weights)
    while step := _damped_step(problem, weights, curvature, damping, penalty):
        weights, damping = step
        yield weights
        curvature = problem.curvature(weights)
        strengths = np.linalg.eigvalsh(curvature).clip(0)
        determined = (strengths / (strengths + penalty)).sum()  # how many weights the data settle
        noise = 2 * problem.measure(weights)[0] / max(problem.rows - determined, 1)
        penalty = max(noise * determined / max(float(weights @ weights), FLAT), FLAT)


def _damped_step(
    problem: LeastSquares, weights: Floats, curvature: Floats, damping: float, penalty: float
) -> tuple[Floats, float] | None:
    """Weights of a lower penalised error and the damping to try next, or None if there are none."""
    error, gradient = problem.measure(weights)
    error, gradient = error + penalty * float(weights @ weights) / 2, gradient + penalty * weights
    while damping < MOST_DAMPING:
        after = weights - np.linalg.solve(curvature + (penalty + damping) * np.eye(len(weights)), gradient)
        if problem.measure(after)[0] + penalty * (after @ after) / 2 < error:
            return after, max(damping / 10, 1e-8)
        damping *= 10
    return None


def scaled_conjugate_gradient(problem: LeastSquares, weights: Floats) -> Iterator[Floats]:
    """Conjugate directions, with step lengths from a damped parabola and no line search (Møller 1993)."""
    error, gradient = problem.measure(weights)
    direction, damping, taken = -gradient, 1e-6, 0
    while np.linalg.norm(gradient) > FLAT and damping < MOST_DAMPING:
        squared, slope = float(direction @ direction), float(direction @ gradient)
        probe = 1e-5 / squared**0.5
        bend = float(direction @ (problem.measure(weights + probe * direction)[1] - gradient)) / probe
        if bend + damping * squared <= 0:
            damping = -2 * bend / squared
        bend += damping * squared
        after = weights - slope / bend * direction
        new_error, new_gradient = problem.measure(after)
        trust = 2 * bend * (error - new_error) / max(slope**2, FLAT**4)  # the real fall over the parabola's
        if trust > 0.75:
            damping /= 4
        elif trust < 0.25:
            damping += bend * (1 - trust) / squared
        if trust > 0:
            taken += 1
            keep = new_gradient @ (gradient - new_gradient) / slope if taken % len(weights) else 0
            weights, error, gradient, direction = (
                after,
                new_error,
                new_gradient,
                keep * direction - new_gradient,
            )
            yield weights


Solver = Callable[[LeastSquares, Floats], Iterator[Floats]]
SOLVERS: dict[str, Solver] = {
    "levenberg_marquardt": levenberg_marquardt,
    "bayesian_regularisation": bayesian_regularisation,
    "scaled_conjugate_gradient": scaled_conjugate_gradient,
}
