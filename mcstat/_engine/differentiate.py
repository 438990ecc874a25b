"""Reverse-mode differentiation of a graph, into more nodes of the same graph."""

from collections import defaultdict

from mcstat._engine.graph import Node
from mcstat._engine.operations.movement import Part, accumulate


def gradient_of(output: Node) -> Node:
    """The gradient of a scalar node with respect to the graph's input."""
    graph = output.graph
    forward = graph.nodes[1 : output.index + 1]
    varying = {graph.input}
    for node in forward:
        if node.operation is not None and any(
            argument in varying and node.operation.is_differentiable(position)
            for position, argument in enumerate(node.arguments)
        ):
            varying.add(node)

    # Contributions wait until a node's turn, so that n reads of single elements cost O(n) and not O(n²).
    contributions: defaultdict[Node, list[Node | Part]] = defaultdict(list)
    contributions[output].append(graph.constant(1.0))
    for node in reversed(forward):
        if node.operation is None or node not in contributions:
            continue
        gradient = accumulate(node, contributions.pop(node))
        for position, argument in enumerate(node.arguments):
            if argument in varying and node.operation.is_differentiable(position):
                contributions[argument].append(node.operation.adjoint(node, position, gradient))
    return accumulate(graph.input, contributions[graph.input])
