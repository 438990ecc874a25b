"""Recording of elementwise functions, with NumPy's broadcasting."""

import math
from typing import Any

import numpy as np
from scipy import special

from mcstat._engine.graph import Node
from mcstat._engine.operations import arithmetic, transcendental
from mcstat._engine.operations import special as special_functions
from mcstat._engine.operations.checks import as_integers
from mcstat._engine.operations.elementwise import BY_UFUNC
from mcstat._engine.operations.sums import Axis, repeat, spread, uniform
from mcstat._engine.tracing.tracer import Call, handles, real

__all__ = ["broadcast", "special_functions", "transcendental"]  # the last two fill BY_UFUNC

_ON_BOOLEANS = {
    np.add: np.logical_or,
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


def broadcast(node: Node, shape: tuple[int, ...], wanted: tuple[int, ...]) -> Node:
    """A node of the given shape, repeated to fill the wanted one."""
    if node.size == math.prod(wanted):
        return node
    if 0 in wanted:
        return node.graph.constant(())
    current = [1] * (len(wanted) - len(shape)) + list(shape)
    for axis, length in reversed(list(enumerate(wanted))):
        if current[axis] != length:
            node = repeat(node, Axis(math.prod(current[:axis]), length, math.prod(current[axis + 1 :])))
            current[axis] = length
    return node


def _operands(call: Call, items: tuple[Any, ...]) -> list[Node]:
    """Nodes of the result's size, or of size one."""
    nodes = [call.node(item) for item in items]
    if call.result.size == 1:
        return nodes
    nodes = [uniform(node) for node in nodes]
    return [
        node if node.size == 1 else broadcast(node, np.shape(real(item)), call.result.shape)
        for node, item in zip(nodes, items, strict=True)
    ]


def _filled(call: Call, node: Node) -> Node:
    return spread(node, call.result.size) if call.result.size else node.graph.constant(())


@handles(*BY_UFUNC, *_ON_BOOLEANS)
def _ufunc(call: Call, *inputs: Any, dtype: Any = None) -> Node:
    if dtype is not None and np.dtype(dtype) != np.float64:
        raise NotImplementedError
    is_boolean = call.result.dtype == bool
    ufunc = _ON_BOOLEANS.get(call.function, call.function) if is_boolean else call.function
    operands = _operands(call, inputs)
    if ufunc is np.power and call.result.dtype.kind == "i" and operands[1].value is None:
        operands[1] = as_integers(operands[1], np.dtype(np.uint64))  # NumPy refuses negative powers
    node = _filled(call, BY_UFUNC[ufunc](*operands))
    return arithmetic.truncate(node) if ufunc is np.reciprocal and call.result.dtype.kind != "f" else node


@handles("ufunc.outer")
def _outer(call: Call, a: Any, b: Any) -> Any:
    a, b = call.tracer(a), call.tracer(b)
    return call.function.__self__(a.reshape(a.shape + (1,) * b.ndim), b)


@handles(np.where)
def _where(call: Call, condition: Any, *branches: Any) -> Any:
    if not branches:
        return call.fixed(condition != 0)
    return _filled(call, arithmetic.where(*_operands(call, (condition, *branches))))


@handles(np.nonzero, np.flatnonzero, np.argwhere)
def _nonzero(call: Call, a: Any) -> None:
    call.fixed(a != 0)


@handles(np.astype)
def _astype(call: Call, x: Any, *arguments: Any, **options: Any) -> Any:
    if call.result is real(x):
        return x
    return converted(call, call.node(x), np.asarray(real(x)).dtype, call.result.dtype)


def converted(call: Call, node: Node, source: np.dtype[Any], wanted: np.dtype[Any]) -> Node:
    """The node for values stored as another type."""
    if wanted.kind == "b":
        return node if source.kind == "b" else arithmetic.truth(node)
    if wanted == source or source.kind == "b":
        return node
    if wanted.kind in "iu":
        return as_integers(arithmetic.truncate(node) if source.kind == "f" else node, wanted)
    if wanted.itemsize < 8:
        call.stop(f"a parameter is rounded to {wanted}", "Keep it as float64.")
    return node


@handles(special.entr)
def _entropy(call: Call, x: Any) -> Any:
    return np.where(x < 0, -np.inf, -special.xlogy(x, x))
