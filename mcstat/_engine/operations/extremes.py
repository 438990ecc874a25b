"""Reductions along an axis other than the sum: maximum, product and log-sum-exp."""

from collections.abc import Callable

import numpy as np

from mcstat._engine.graph import Node
from mcstat._engine.instruction import OK, Instruction
from mcstat._engine.native import select
from mcstat._engine.operations.arithmetic import chain_divide, equal, finite_part, where
from mcstat._engine.operations.movement import gather
from mcstat._engine.operations.sums import AlongAxis, Axis, repeat, sum_along
from mcstat._engine.operations.transcendental import exp, log, logaddexp


def _max_loop(it: Instruction) -> int:
    x, length, inner = it.a, it.p, it.q
    for i in range(it.n):
        for j in range(inner):
            first = i * length * inner + j
            largest = x[first]
            for k in range(1, length):
                value = x[first + k * inner]
                largest = select((value > largest) | (value != value), value, largest)
            it.out[i * inner + j] = largest
    return OK


class _Max(AlongAxis):
    def __call__(self, x: Node, axis: Axis) -> Node:
        if x.value is not None:
            return x.graph.constant(x.value.reshape(axis).max(axis=1))
        return x if axis.length == 1 else x.graph.make(self, [x], axis.outer * axis.inner, axis)

    def adjoint(self, node: Node, argument: int, gradient: Node) -> Node:
        """Elements that tie share the gradient."""
        axis = node.settings
        is_largest = equal(node.arguments[0], repeat(node, axis))
        return where(is_largest, repeat(chain_divide(gradient, sum_along(is_largest, axis)), axis), 0.0)


max_along = _Max("max", _max_loop)


def min_along(x: Node, axis: Axis) -> Node:
    return -max_along(-x, axis)


def _by_halves(combine: Callable[[Node, Node], Node], x: Node, axis: Axis) -> Node:
    """Reduce with an elementwise operation, in a logarithmic number of steps."""
    if axis.length == 1:
        return x
    positions = np.arange(x.size).reshape(axis)
    half = axis.length // 2
    pairs = combine(gather(x, positions[:, :half]), gather(x, positions[:, half : 2 * half]))
    result = _by_halves(combine, pairs, axis._replace(length=half))
    return combine(result, gather(x, positions[:, -1])) if axis.length % 2 else result


def product_along(x: Node, axis: Axis) -> Node:
    if axis.length == 0:
        return x.graph.constant(np.ones(axis.outer * axis.inner))
    return _by_halves(Node.__mul__, x, axis)


def logsumexp_along(x: Node, axis: Axis) -> Node:
    if axis.length == 0:
        return x.graph.constant(np.full(axis.outer * axis.inner, -np.inf))
    if axis.length <= 2:
        return _by_halves(logaddexp, x, axis)
    # The shift cancels, so `finite_part` rightly passes no gradient to it.
    shift = finite_part(max_along(x, axis))
    return log(sum_along(exp(x - repeat(shift, axis)), axis)) + shift
