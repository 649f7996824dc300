"""The few operations that a network needs beyond arithmetic, in NumPy and in TensorFlow."""

import os
import threading
from contextlib import suppress
from functools import cache
from typing import Any, Protocol

import numpy as np

from energy_pipeline.forecasting.data.arrays import expit

Tensor = Any  # of the backend in use
SETUP_LOCK = threading.RLock()  # held while TensorFlow is set up or a graph is traced


class Backend(Protocol):
    def tanh(self, x: Tensor) -> Tensor: ...

    def lstm(self, x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        """The hidden state after each step. `x` is by sequence, step and column.

        The kernel's rows are the columns of `x` and then the state. Its columns are the gates: input,
        candidate, forget and output (Hochreiter and Schmidhuber 1997; Gers et al. 2000).
        """

    def reverse(self, x: Tensor, lengths: Tensor) -> Tensor:
        """Each sequence backwards, with its padding still at the end."""


class NumPy:
    def tanh(self, x: Tensor) -> Tensor:
        return np.tanh(x)

    def lstm(self, x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        sequences, steps, columns = x.shape
        states = np.zeros((sequences, steps, len(bias) // 4))
        hidden = cell = states[:, 0].copy()
        for step in range(steps):
            gates = x[:, step] @ kernel[:columns] + hidden @ kernel[columns:] + bias
            input_gate, candidate, forget_gate, output_gate = np.split(gates, 4, axis=1)
            cell = expit(forget_gate) * cell + expit(input_gate) * np.tanh(candidate)
            states[:, step] = hidden = expit(output_gate) * np.tanh(cell)
        return states

    def reverse(self, x: Tensor, lengths: Tensor) -> Tensor:
        steps, ends = np.arange(x.shape[1]), lengths[:, None]
        return np.take_along_axis(x, np.where(steps < ends, ends - 1 - steps, steps)[..., None], axis=1)


class TensorFlow:
    def __init__(self) -> None:
        self._tf = tensorflow()

    def tanh(self, x: Tensor) -> Tensor:
        return self._tf.tanh(x)

    def lstm(self, x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        # One fused kernel for all steps, on CPU and GPU. A Keras layer takes seconds to trace for each fit.
        # Not BlockLSTMV2: its registered gradient mixes up two of the gates.
        tf = self._tf
        shape, units = tf.shape(x), tf.shape(bias)[0] // 4
        initial_state, no_peephole = tf.zeros([shape[0], units]), tf.zeros([units])
        states = tf.raw_ops.BlockLSTM(
            seq_len_max=tf.cast(shape[1], tf.int64),
            x=tf.transpose(x, [1, 0, 2]),
            cs_prev=initial_state,
            h_prev=initial_state,
            w=kernel,
            wci=no_peephole,
            wcf=no_peephole,
            wco=no_peephole,
            b=bias,
            forget_bias=0,
            cell_clip=0,
        ).h
        return tf.transpose(states, [1, 0, 2])

    def reverse(self, x: Tensor, lengths: Tensor) -> Tensor:
        return self._tf.reverse_sequence(x, lengths, seq_axis=1, batch_axis=0)


def tensorflow() -> Any:
    """The TensorFlow module, set up to be quiet and deterministic. It uses a GPU if there is one."""
    with SETUP_LOCK:
        return _configured()


@cache
def _configured() -> Any:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # its rounding depends on the processor
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # or the first process takes all its memory
    import tensorflow as tf

    tf.config.experimental.enable_op_determinism()
    tf.config.experimental.enable_tensor_float_32_execution(False)
    with suppress(RuntimeError):  # too late in a notebook that has already run TensorFlow
        # Fits run side by side, and the order of a sum must not depend on the machine's cores.
        tf.config.threading.set_intra_op_parallelism_threads(1)
    return tf
