"""Writing an ONNX graph as ordinary expressions.

A :class:`Tensor` stands for a value that exists only when the graph runs, and each operation on it
adds a node. NumPy arrays and Python numbers become constants of the graph when first used. Every
integer is int32, every float float32, and a single number is a vector of length one.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Union

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import require

INT, FLOAT, BOOL = np.dtype(np.int32), np.dtype(np.float32), np.dtype(bool)
# Opset 16 is the first whose ScatterElements can add. ONNX Runtime has it from 1.11 on.
_OPSET, _IR_VERSION = 16, 8

Operand = Union["Tensor", "Expanded", Array, float]
Branch = Callable[[], Sequence["Tensor"]]
Shape = Sequence[Union[int, str]]


class Expanded:
    """A table that is small in the file, and that ``expand`` unpacks when the graph is loaded.

    Its nodes depend on no input, so ONNX Runtime folds them into a constant. It does that only
    where it can tell each result's shape beforehand, which rules out ``NonZero`` and ``Compress``.
    """

    def __init__(self, expand: Callable[[Graph], Tensor]) -> None:
        self.expand = expand


class Tensor:
    """The output of a node, or an input of the graph."""

    # Makes NumPy leave `array * tensor` to this class.
    __array_ufunc__ = None

    def __init__(self, graph: Graph, name: str, dtype: np.dtype[Any]) -> None:
        self.graph, self.name, self.dtype = graph, name, dtype

    def apply(
        self, operator: str, *others: Operand, dtype: Any = None, **attributes: Any
    ) -> Tensor:
        """An ONNX operator with this as its first input. The result has its type by default."""
        return self.graph.node(operator, [self, *others], dtype or self.dtype, **attributes)

    def astype(self, dtype: Any) -> Tensor:
        if self.dtype == dtype:
            return self
        return self.apply("Cast", dtype=dtype, to=self.graph.type_code(dtype))

    def _like(self, other: Operand) -> Tensor:
        return self.graph.tensor(other, self.dtype)

    def __add__(self, other: Operand) -> Tensor:
        return self.apply("Add", self._like(other))

    def __sub__(self, other: Operand) -> Tensor:
        return self.apply("Sub", self._like(other))

    def __mul__(self, other: Operand) -> Tensor:
        return self.apply("Mul", self._like(other))

    __radd__, __rmul__ = __add__, __mul__

    def __mod__(self, other: Operand) -> Tensor:
        return self.apply("Mod", self._like(other))

    def __neg__(self) -> Tensor:
        return self.apply("Neg")

    def __lt__(self, other: Operand) -> Tensor:
        return self.apply("Less", self._like(other), dtype=BOOL)

    def __gt__(self, other: Operand) -> Tensor:
        return self.apply("Greater", self._like(other), dtype=BOOL)

    def __and__(self, other: Tensor) -> Tensor:
        return self.apply("And", other)

    def __invert__(self) -> Tensor:
        return self.apply("Not")

    def equals(self, other: Operand) -> Tensor:
        return self.apply("Equal", self._like(other), dtype=BOOL)

    def reshape(self, *shape: int) -> Tensor:
        return self.apply("Reshape", np.array(shape, dtype=np.int64))


class Graph:
    """Collects nodes and constants. An expression that is written twice is computed once."""

    def __init__(self) -> None:
        self._onnx = require("onnx", "exporting to ONNX", "onnx")
        self._numbers = itertools.count()
        self._inputs: list[Any] = []
        self._nodes: list[Any] = []
        self._computed: dict[object, list[Tensor]] = {}
        self._load_time_nodes: list[Any] = []
        self._expanded: dict[Expanded, Tensor] = {}
        self._constants: dict[object, tuple[Tensor, Array]] = {}

    @property
    def constant_bytes(self) -> int:
        return sum(array.nbytes for _, array in self._constants.values())

    def type_code(self, dtype: Any) -> int:
        return self._onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))

    def input(self, name: str, dtype: Any, shape: Shape) -> Tensor:
        tensor = Tensor(self, name, np.dtype(dtype))
        self._inputs.append(self._port(tensor, shape))
        return tensor

    def tensor(self, value: Operand, dtype: Any = None) -> Tensor:
        """``value`` as a tensor. ``dtype`` is for a Python number; an array keeps its own."""
        if isinstance(value, Tensor):
            return value
        if isinstance(value, Expanded):
            if value not in self._expanded:
                with self._adding_to(self._load_time_nodes, {}):
                    self._expanded[value] = value.expand(self)
            return self._expanded[value]
        if not isinstance(value, np.ndarray):
            value = np.array([value], dtype=dtype or (FLOAT if isinstance(value, float) else INT))
        # Small arrays are told apart by their contents, and tables by their identity.
        key = (value.dtype, value.shape, value.tobytes()) if value.size < 16 else id(value)
        if key not in self._constants:
            self._constants[key] = self._new("constant", value.dtype), value
        return self._constants[key][0]

    def node(
        self, operator: str, inputs: Sequence[Operand], dtype: Any, **attributes: Any
    ) -> Tensor:
        return self._node(operator, inputs, [dtype], attributes)[0]

    def split(self, vector: Tensor, sizes: Sequence[int]) -> list[Tensor]:
        """Consecutive parts of a vector, from one node."""
        if len(sizes) == 1:
            return [vector]
        inputs = vector, np.array(sizes, dtype=np.int64)
        return self._node("Split", inputs, [vector.dtype] * len(sizes), {})

    def branch(self, condition: Tensor, if_true: Branch, if_false: Branch) -> list[Tensor]:
        """The results of one of two functions. The other's nodes are not run."""
        subgraphs = {}
        for name, function in (("then_branch", if_true), ("else_branch", if_false)):
            subgraphs[name], results = self._subgraph([], function)
        return self._node("If", [condition], [result.dtype for result in results], subgraphs)

    def loop(
        self,
        count: Tensor,
        initial: Sequence[Operand],
        body: Callable[[Tensor, list[Tensor]], Sequence[Tensor]],
    ) -> list[Tensor]:
        """``values = body(index, values)`` for each index below ``count``."""
        trips = count.astype(np.int64).apply("Squeeze")
        firsts = [self.tensor(value) for value in initial]
        index, going = self._new("index", np.dtype(np.int64)), self._new("going", BOOL)
        carried = [self._new("carried", value.dtype) for value in firsts]

        subgraph, _ = self._subgraph(
            [self._port(index, []), self._port(going, []), *map(self._port, carried)],
            lambda: [going, *body(index.reshape(1).astype(INT), carried)],
        )

        # An input with no name is one that is left out: here, the condition for going on.
        inputs = [trips, Tensor(self, "", BOOL), *firsts]
        return self._node("Loop", inputs, [value.dtype for value in firsts], {"body": subgraph})

    def serialised(
        self, outputs: Mapping[str, tuple[Tensor, Shape]], metadata: Mapping[str, object]
    ) -> bytes:
        """The contents of the .onnx file."""
        helper, from_array = self._onnx.helper, self._onnx.numpy_helper.from_array
        ports = [self._port(self._named(t, name), shape) for name, (t, shape) in outputs.items()]
        model = helper.make_model(
            helper.make_graph(self._load_time_nodes + self._nodes, "n-gram", self._inputs, ports),
            opset_imports=[helper.make_opsetid("", _OPSET)],
            ir_version=_IR_VERSION,
            producer_name="lm-plugin",
        )
        constants = self._constants.values()
        model.graph.initializer.extend(from_array(array, t.name) for t, array in constants)
        helper.set_model_props(model, {key: str(value) for key, value in metadata.items()})
        return model.SerializeToString()

    def _node(
        self,
        operator: str,
        inputs: Sequence[Operand],
        dtypes: list[Any],
        attributes: dict[str, Any],
    ) -> list[Tensor]:
        """Add a node with an output of each type, unless the same one is there already."""
        names = [self.tensor(value).name for value in inputs]
        # A subgraph stands for itself by its name.
        key = operator, *names, *((k, getattr(v, "name", v)) for k, v in attributes.items())
        if key not in self._computed:
            results = self._computed[key] = [self._new(operator, np.dtype(each)) for each in dtypes]
            outputs = [result.name for result in results]
            self._nodes.append(self._onnx.helper.make_node(operator, names, outputs, **attributes))
        return self._computed[key]

    def _subgraph(self, inputs: list[Any], function: Branch) -> tuple[Any, list[Tensor]]:
        """The body of an If or a Loop, which can read all that has been computed so far."""
        nodes: list[Any] = []
        with self._adding_to(nodes, dict(self._computed)):
            results = list(function())
            # Its results must be distinct outputs of its own nodes.
            unused = {name for node in nodes for name in node.output}
            for index, result in enumerate(results):
                if result.name not in unused:
                    results[index] = self._named(result, self._new("copy", result.dtype).name)
                unused.discard(result.name)
        name, outputs = self._new("subgraph", BOOL).name, list(map(self._port, results))
        return self._onnx.helper.make_graph(nodes, name, inputs, outputs), results

    @contextlib.contextmanager
    def _adding_to(self, nodes: list[Any], computed: dict[object, list[Tensor]]) -> Iterator[None]:
        outer = self._nodes, self._computed
        self._nodes, self._computed = nodes, computed
        yield
        self._nodes, self._computed = outer

    def _new(self, kind: str, dtype: np.dtype[Any]) -> Tensor:
        return Tensor(self, f"{kind}{next(self._numbers)}", dtype)

    def _named(self, tensor: Tensor, name: str) -> Tensor:
        self._nodes.append(self._onnx.helper.make_node("Identity", [tensor.name], [name]))
        return Tensor(self, name, tensor.dtype)

    def _port(self, tensor: Tensor, shape: Shape | None = None) -> Any:
        code = self.type_code(tensor.dtype)
        return self._onnx.helper.make_tensor_value_info(tensor.name, code, shape)


class Network(NamedTuple):
    """A finished graph, which has yet to be serialised."""

    graph: Graph
    outputs: Mapping[str, tuple[Tensor, Shape]]
    metadata: Mapping[str, object]
    #: The largest integer that it hands to sherpa-onnx as a float.
    largest_id: int = 0

    def serialised(self) -> bytes:
        """The contents of the .onnx file."""
        return self.graph.serialised(self.outputs, self.metadata)
