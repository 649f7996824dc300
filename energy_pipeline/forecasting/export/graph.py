"""Building an ONNX graph with Python's own arithmetic."""

from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from energy_pipeline.forecasting.data.arrays import Floats

# Those of ONNX 1.12, from 2022, so that older runtimes can read the file.
IR_VERSION, OPSETS = 8, {"": 17, "ai.onnx.ml": 3}
ROWS = "rows"


@dataclass(frozen=True)
class GraphValue:
    """A tensor in a graph. Arithmetic on it adds nodes, and turns numbers and arrays into constants."""

    graph: "Graph"
    name: str

    __array_ufunc__ = None  # so that NumPy leaves `array + value` to this class

    def apply(self, operator: str, *others: Any, **attributes: Any) -> "GraphValue":
        return self.graph.node(operator, self, *others, **attributes)

    __add__ = __radd__ = partialmethod(apply, "Add")
    __mul__ = __rmul__ = partialmethod(apply, "Mul")
    __sub__ = partialmethod(apply, "Sub")
    __truediv__ = partialmethod(apply, "Div")
    __matmul__ = partialmethod(apply, "MatMul")

    def columns(self, index: list[int]) -> "GraphValue":
        return self.apply("Gather", np.array(index), axis=1)

    def row_sums(self) -> "GraphValue":
        return self.apply("ReduceSum", np.array([1]), keepdims=1)

    def pick(self, table: np.ndarray) -> "GraphValue":
        """The rows of `table` that this column of integers indexes."""
        return self.graph.node("GatherND", table, self)

    def filled(self, fill: Floats) -> "GraphValue":
        """This tensor, with each NaN or infinity replaced by its column's `fill`."""
        unknown = self.apply("IsNaN").apply("Or", self.apply("IsInf"))
        return unknown.apply("Where", fill, self)


class Graph:
    """An ONNX graph under construction. Tensors are by row and column, in float32 or int64.

    It also implements `networks.backends.Backend`, treating the rows as a single sequence.
    """

    def __init__(self) -> None:
        self._inputs: list[onnx.ValueInfoProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._nodes: list[onnx.NodeProto] = []

    def input(self, name: str, like: np.ndarray) -> GraphValue:
        kind = helper.np_dtype_to_tensor_dtype(like.dtype)
        self._inputs.append(helper.make_tensor_value_info(name, kind, [ROWS, like.shape[1]]))
        return GraphValue(self, name)

    def node(self, operator: str, *inputs: Any, **attributes: Any) -> GraphValue:
        names = [given.name if isinstance(given, GraphValue) else self._constant(given) for given in inputs]
        result = f"{operator.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
        return GraphValue(self, result)

    def model(self, name: str, output: GraphValue) -> onnx.ModelProto:
        """The finished model. Its one output is the column `output`, called `name`."""
        nodes = [*self._nodes, helper.make_node("Identity", [output.name], [name])]
        result = helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [ROWS, 1])
        model = helper.make_model(
            helper.make_graph(nodes, "forecast", self._inputs, [result], self._constants),
            producer_name="energy-pipeline",
            ir_version=IR_VERSION,
            opset_imports=[helper.make_opsetid(*opset) for opset in OPSETS.items()],
        )
        onnx.checker.check_model(model, full_check=True)
        return model

    def tanh(self, x: GraphValue) -> GraphValue:
        return x.apply("Tanh")

    def lstm(self, x: GraphValue, kernel: Floats, bias: Floats) -> GraphValue:
        units = len(bias) // 4
        order = np.arange(4 * units).reshape(4, units)[[0, 3, 2, 1]].ravel()  # ONNX's order of the gates
        inward, recurrent = (part.T[None] for part in np.split(kernel[:, order], [-units]))
        biases = np.append(bias[order], np.zeros_like(bias))[None]
        states = x.apply("Unsqueeze", np.array([1])).apply(
            "LSTM", inward, recurrent, biases, hidden_size=units
        )
        return states.apply("Squeeze", np.array([1, 2]))

    def reverse(self, x: GraphValue, lengths: None) -> GraphValue:
        start, end, axis, step = np.array([[-1], [np.iinfo(np.int64).min], [0], [-1]])
        return x.apply("Slice", start, end, axis, step)

    def _constant(self, given: Any) -> str:
        array, name = np.asarray(given), f"constant_{len(self._constants)}"
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self._constants.append(numpy_helper.from_array(array, name))
        return name
