"""Update rules for gradient descent. They are stateless arithmetic, so they run on any backend.

A rule takes the gradient, the running averages of it and of its square, and the step's number from 1. It
returns the update to subtract at a learning rate of 1, and the new averages.
"""

from collections.abc import Callable
from dataclasses import dataclass

from energy_pipeline.forecasting.networks.backends import Tensor

Update = tuple[Tensor, Tensor, Tensor]
MOMENTUM = 0.9
EPSILON = 1e-8


def adam(gradient: Tensor, mean: Tensor, square: Tensor, step: Tensor) -> Update:
    """Kingma and Ba (2015)."""
    mean = MOMENTUM * mean + (1 - MOMENTUM) * gradient
    square = 0.999 * square + 0.001 * gradient * gradient
    return mean / (1 - MOMENTUM**step) / ((square / (1 - 0.999**step)) ** 0.5 + EPSILON), mean, square


def sgdm(gradient: Tensor, mean: Tensor, square: Tensor, step: Tensor) -> Update:
    """Stochastic gradient descent with momentum (Polyak 1964)."""
    mean = MOMENTUM * mean + gradient
    return mean, mean, square


def rmsprop(gradient: Tensor, mean: Tensor, square: Tensor, step: Tensor) -> Update:
    """Tieleman and Hinton (2012)."""
    square = 0.9 * square + 0.1 * gradient * gradient
    return gradient / (square**0.5 + EPSILON), mean, square


@dataclass(frozen=True)
class Optimiser:
    rule: Callable[[Tensor, Tensor, Tensor, Tensor], Update]
    learning_rate: float  # a default that suits standardised data


OPTIMISERS = {
    "adam": Optimiser(adam, 0.01),
    "sgdm": Optimiser(sgdm, 0.05),
    "rmsprop": Optimiser(rmsprop, 0.005),
}
