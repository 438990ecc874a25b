"""Proving that an output is a linear combination of powers and logarithms of the moving inputs."""

import itertools
from typing import Any, TypeAlias

from mcstat._engine.analysis.owners import Owners, name_of
from mcstat._engine.analysis.terms import is_linear
from mcstat._engine.graph import Node

LOG = "log"
CROSS = "cross"
"""Products of different inputs occur. The powers then give their total degrees."""

Span: TypeAlias = frozenset[Any] | None
"""What a node is a linear combination of: powers, by their exponents, and LOG. None if that is not known."""

_CONSTANT = frozenset({0})
_LARGEST_SPAN = 8


class Spans:
    """The span of every node. `positive` says that the moving inputs are, which roots and logarithms need."""

    def __init__(self, last: Node, owners: Owners, positive: bool) -> None:
        self._owners, self._positive = owners, positive
        self._known: dict[Node, Span] = {}
        for node in last.graph.nodes:
            if node in owners and (span := self._of(node)) != _CONSTANT:
                self._known[node] = span if span is not None and len(span) <= _LARGEST_SPAN else None

    def __contains__(self, node: Node) -> bool:
        """Whether the node's value may change with the moving inputs."""
        return node in self._known

    def __getitem__(self, node: Node) -> Span:
        return self._known.get(node, _CONSTANT)

    def exponent(self, node: Node) -> float | None:
        """p, if each element is c·xᵖ for one positive input x. Its sign then does not depend on x."""
        span = self[node]
        if not (self._positive and span and len(span) == 1 and LOG not in span and self._owners.are_single(node)):
            return None
        return next(iter(span))

    def _of(self, node: Node) -> Span:
        name, arguments = name_of(node), node.arguments
        if node is node.graph.input or (name in ("view", "gather") and arguments[0] is node.graph.input):
            return frozenset({1} if (self._owners[node] >= 0).all() else {0, 1})
        if not any(argument in self for argument in arguments):
            return _CONSTANT
        if is_linear(node, self):
            is_scaling = name in ("multiply", "dot", "matmul", "divide", "take")
            addends = [each for each in arguments[name == "where" :] if each in self or not is_scaling]
            spans: Any = [self[each] for each in addends]
            return None if None in spans else frozenset().union(*spans)
        if name in ("multiply", "dot", "matmul", "square"):
            left, right = arguments[0], arguments[-1]
            is_single = self._owners.are_single(node) if name == "matmul" else self._owners.are_single(left, right)
            return _product(self[left], self[right], is_single)
        return self._of_monomial(node)

    def _of_monomial(self, node: Node) -> Span:
        name, first, last = name_of(node), node.arguments[0], node.arguments[-1]
        if name == "divide" and (exponent := self.exponent(last)) is not None:
            return _product(self[first], frozenset({-exponent}), self._owners.are_single(first, last))
        if name in ("greater", "greater_equal"):
            monomial, bound = (first, last) if first in self else (last, first)
            is_sign_test = bound.scalar in (0, float("inf")) and self.exponent(monomial) is not None
            return _CONSTANT if is_sign_test else None
        if (exponent := self.exponent(first)) is None:
            return None
        if name == "log":
            return frozenset({0, LOG})
        power = 0.5 if name == "sqrt" else last.scalar if name == "power" else None
        return None if power is None else frozenset({exponent * power})


def _product(left: Span, right: Span, is_of_one_input: bool) -> Span:
    if left == _CONSTANT:
        return right
    if left is None or right is None or LOG in left | right:
        return None
    powers = (left | right) - {CROSS}
    is_crossed = not is_of_one_input or CROSS in left | right
    if is_crossed and any(power < 0 or power % 1 for power in powers):
        return None
    sums = {a + b for a, b in itertools.product(left - {CROSS}, right - {CROSS})}
    return frozenset(sums | ({CROSS} if is_crossed else set()))
