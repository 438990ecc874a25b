"""Instructions that can stop an evaluation, and indexing by values that are known only when the tape runs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcstat._engine.assembler import Assembler
from mcstat._engine.graph import Node, Operation
from mcstat._engine.instruction import ASK_PYTHON, OK, OUTSIDE, Instruction, loop
from mcstat._engine.operations.movement import ZERO

_EXACT_BELOW = 2**53


def _expect_loop(it: Instruction) -> int:
    for i in range(it.n):
        if it.a[i] != it.b[i]:
            return it.p
    return OK


def _positive_loop(it: Instruction) -> int:
    for i in range(it.n):
        if not 0.0 < it.a[i] < math.inf:
            return OUTSIDE
    return OK


class _Check(Operation):
    """Runs whether or not anything depends on it. Its setting is the status that a failure reports."""

    def __init__(self, name: str, function: Callable[[Instruction], int]) -> None:
        super().__init__(name)
        self._loop = loop(function)

    def __call__(self, *arguments: Node, status: int) -> None:
        graph = arguments[0].graph
        graph.checks.append(graph.make(self, arguments, 1, status))

    def is_differentiable(self, argument: int) -> bool:
        return False

    def emit(self, node: Node, assembler: Assembler) -> None:
        assembler.instruction(self._loop, 0, node.arguments, [node.arguments[0].size, node.settings])


_EXPECT = _Check("expect", _expect_loop)
_POSITIVE = _Check("positive", _positive_loop)


def expect(x: Node, values: object, status: int) -> None:
    """Stop with `status` wherever x differs from `values`, which it equals at the recorded point."""
    if x.value is None:
        _EXPECT(x, x.graph.constant(values), status=status)


def require_positive(x: Node) -> None:
    """Declare all points outside the domain at which an element of x is not positive and finite."""
    if x.value is None and x not in x.graph.positive:
        _POSITIVE(x, status=OUTSIDE)
        x.graph.positive.add(x)


def _integers_loop(it: Instruction) -> int:
    low, high, wrap = it.p, it.q, it.r
    for i in range(it.n):
        value = it.a[i]
        if not low <= value < high or value != int(value):
            return ASK_PYTHON
        it.out[i] = int(value) + (wrap if value < 0 else 0)
    return OK


class _Integers(Operation):
    """Values checked to be whole numbers in [low, high), with `wrap` added to the negative ones."""

    _loop = loop(_integers_loop)

    def __call__(self, x: Node, low: int, high: int, wrap: int = 0) -> Node:
        node = x.graph.make(self, [x], x.size, (low, high, wrap))
        x.graph.checks.append(node)
        return node

    def is_differentiable(self, argument: int) -> bool:
        return False

    def adjoint(self, node: Node, argument: int, gradient: Node) -> Node:
        """No gradient flows here, but the weight of a term in a sum does."""
        return gradient

    def emit(self, node: Node, assembler: Assembler) -> None:
        assembler.instruction(self._loop, assembler.place(node), node.arguments, [node.size, *node.settings])


_INTEGERS = _Integers("integers")


def wrap_index(index: Node, length: int) -> Node:
    """Indices into an axis, checked, with negative ones counted from the end."""
    return _INTEGERS(index, -length, length, length)


def as_integers(x: Node, dtype: np.dtype[Any]) -> Node:
    """Floats in the place of integers. Python takes over at overflow, NaN and division by zero."""
    limits = np.iinfo(dtype)
    settings = (max(limits.min, 1 - _EXACT_BELOW), min(limits.max + 1, _EXACT_BELOW), 0)
    return x if x.operation is _INTEGERS and x.settings == settings else _INTEGERS(x, *settings)


def _take_loop(it: Instruction) -> int:
    source, positions, out = it.a, it.b, it.out
    for i in range(it.n):
        out[i] = source[int(positions[i])]
    return OK


def _put_loop(it: Instruction) -> int:
    values, positions, out = it.a, it.b, it.out
    for i in range(it.n):
        out[int(positions[i])] += values[i]
    return OK


class _Take(Operation):
    """Elements at computed positions, which must be built from the results of `wrap_index`."""

    _loop = loop(_take_loop)

    def __call__(self, x: Node, positions: Node) -> Node:
        return x.graph.make(self, [x, positions], positions.size)

    def is_differentiable(self, argument: int) -> bool:
        return argument == 0

    def adjoint(self, node: Node, argument: int, gradient: Node) -> Node:
        x, positions = node.arguments
        return x.graph.make(_PUT, [gradient, positions], x.size)

    def emit(self, node: Node, assembler: Assembler) -> None:
        assembler.instruction(self._loop, assembler.place(node), node.arguments, [node.size])


class _Put(Operation):
    """The adjoint of `take`."""

    _loop = loop(_put_loop)

    def emit(self, node: Node, assembler: Assembler) -> None:
        assembler.instruction(ZERO, assembler.place(node), (), [node.size])
        assembler.instruction(self._loop, assembler.place(node), node.arguments, [node.arguments[0].size])


take = _Take("take")
_PUT = _Put("put")
