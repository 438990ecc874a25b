"""A scalar output as a sum of terms: dropping those that do not move, and sorting the rest by input."""

from collections import defaultdict
from typing import Any

import numpy as np

from mcstat._engine.analysis.owners import MANY, Owners, merged, name_of
from mcstat._engine.graph import Node
from mcstat._engine.operations.arithmetic import chain
from mcstat._engine.operations.movement import Part, accumulate, gather
from mcstat._engine.operations.sums import spread, sum_along

_ALWAYS_LINEAR = {"add", "subtract", "negative", "sum", "repeat", "view", "gather", "join", "running_sum"}


def is_linear(node: Node, moves: Any) -> bool:
    """Whether a node is a linear function of its arguments that move. `argument in moves` says which do."""
    name, moving = name_of(node), [argument in moves for argument in node.arguments]
    if name in ("multiply", "dot", "matmul"):
        return not all(moving)
    if name in ("divide", "take"):
        return not moving[1]
    if name == "integers":
        return node.settings[2] == 0
    return name in _ALWAYS_LINEAR or (name == "where" and not moving[0])


def _addends(node: Node, owners: Owners) -> tuple[Node, ...]:
    name = name_of(node)
    if name in ("add", "subtract", "negative", "sum"):
        return node.arguments
    return node.arguments[1:] if name == "where" and node.arguments[0] not in owners else ()


def without_fixed_terms(output: Node, owners: Owners) -> Node:
    """The output less a quantity that does not depend on the moving inputs."""
    reached, pending = set(), [output]
    while pending:
        if (node := pending.pop()) in owners and node not in reached:
            reached.add(node)
            pending.extend(_addends(node, owners))
    kept: dict[Node, Node] = {}

    def pruned(node: Node) -> Node:
        return kept[node] if node in owners else spread(node.graph.constant(0.0), node.size)

    for node in sorted(reached, key=lambda node: node.index):
        addends = [pruned(each) for each in _addends(node, owners)]
        operation: Any = node.operation
        if not addends:
            kept[node] = node
        elif operation is sum_along:
            kept[node] = sum_along(addends[0], node.settings)
        else:
            kept[node] = operation(*node.arguments[: -len(addends)], *addends)
    return pruned(output)


def by_input(output: Node, owners: Owners) -> Node | None:
    """For each moving input, the sum of the terms that depend on it. None if some term depends on several.

    Going back from the output through linear operations, the adjoint of a node is its weight in the sum.
    """
    graph = output.graph
    weights: defaultdict[Node, list[Any]] = defaultdict(list)
    weights[output].append(graph.constant(1.0))
    parts = []
    for node in reversed(graph.nodes[: output.index + 1]):
        if node not in weights or node not in owners:
            continue
        weight, term, own = accumulate(node, weights.pop(node)), node, owners[node]
        if (own == MANY).any() and is_linear(node, owners):
            for position, argument in enumerate(node.arguments):
                if argument in owners:
                    weights[argument].append(node.operation.adjoint(node, position, weight))  # type: ignore[union-attr]
            continue
        if name_of(node) == "dot" and (own == MANY).any():
            term, own = node.arguments[0] * node.arguments[1], merged(owners[each] for each in node.arguments)
        if (own == MANY).any() or (own >= owners.moving).any():
            return None
        owned = np.flatnonzero(own >= 0)
        parts.append(_part(gather(chain(weight, term), owned), own[owned], owners.moving))
    return accumulate(graph.constant(np.zeros(owners.moving)), parts)


def _part(values: Node, positions: Any, size: int) -> Node | Part:
    return values if np.array_equal(positions, np.arange(size)) else Part(values, positions.tobytes())
