"""Each network's initial weights and its forward pass, which is written once for all backends."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.networks.backends import Backend, Tensor

Weights = tuple[Floats, ...]
Forward = Callable[..., Tensor]  # (backend, weights, *inputs) -> outputs, along the last axis


def perceptron(ops: Backend, weights: Sequence[Tensor], x: Tensor) -> Tensor:
    """Hidden tanh layers, plus a linear skip connection from the inputs to the output."""
    direct, *layers = weights
    hidden = x
    for kernel, bias in zip(layers[:-2:2], layers[1:-2:2], strict=True):
        hidden = ops.tanh(hidden @ kernel + bias)
    return x @ direct + hidden @ layers[-2] + layers[-1]


def new_perceptron(random: np.random.Generator, columns: int, hidden: Sequence[int]) -> Weights:
    layers = [array for shape in pairwise([columns, *hidden]) for array in _dense(random, *shape)]
    return np.zeros((columns, 1)), *layers, np.zeros((hidden[-1], 1)), np.zeros(1)


def lstm_network(ops: Backend, weights: Sequence[Tensor], past: Tensor, x: Tensor) -> Tensor:
    """An LSTM over `past`, whose last state feeds the hidden layer of a perceptron on `x`."""
    kernel, bias, state_kernel, direct, hidden_kernel, hidden_bias, readout, offset = weights
    state = ops.lstm(past, kernel, bias)[:, -1]
    return x @ direct + ops.tanh(state @ state_kernel + x @ hidden_kernel + hidden_bias) @ readout + offset


def new_lstm_network(random: np.random.Generator, past_columns: int, columns: int, units: int) -> Weights:
    state_kernel, _ = _dense(random, units, 2 * units)
    return *_lstm(random, past_columns, units), state_kernel, *new_perceptron(random, columns, [2 * units])


def bidirectional_lstm(ops: Backend, weights: Sequence[Tensor], x: Tensor, lengths: Tensor) -> Tensor:
    """Each step's outputs, from itself and an LSTM in each direction (Graves and Schmidhuber 2005)."""
    kernel, bias, readout, back_kernel, back_bias, back_readout, direct, offset = weights
    backwards = ops.reverse(ops.lstm(ops.reverse(x, lengths), back_kernel, back_bias), lengths)
    return ops.lstm(x, kernel, bias) @ readout + backwards @ back_readout + x @ direct + offset


def new_bidirectional_lstm(random: np.random.Generator, columns: int, units: int, outputs: int) -> Weights:
    directions = [(*_lstm(random, columns, units), 0.3 * _dense(random, units, outputs)[0]) for _ in range(2)]
    return *directions[0], *directions[1], np.zeros((columns, outputs)), np.zeros(outputs)


def _dense(random: np.random.Generator, inputs: int, outputs: int) -> Weights:
    """A kernel and a bias, initialised as in Glorot and Bengio (2010)."""
    return random.normal(0, np.sqrt(2 / (inputs + outputs)), (inputs, outputs)), np.zeros(outputs)


def _lstm(random: np.random.Generator, columns: int, units: int) -> Weights:
    kernel, bias = _dense(random, columns + units, 4 * units)
    bias[2 * units : 3 * units] = 1  # the forget gate starts open
    return kernel, bias
