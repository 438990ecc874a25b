"""Which moving input each element of each node depends on."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcstat._engine.graph import Graph, Node
from mcstat._engine.native import Ints
from mcstat._engine.operations.elementwise import Elementwise

NONE, MANY = -1, -2


def name_of(node: Node) -> str:
    return node.operation.name if node.operation else ""


def merged(owners: Iterable[Ints]) -> Ints:
    """The owners of a function of several arrays, element by element."""
    return _along(np.stack(np.broadcast_arrays(*owners)), axis=0)


def _along(owners: Ints, axis: int | None) -> Any:
    highest = owners.max(axis=axis)
    lowest = np.where(owners == NONE, np.iinfo(np.int64).max, owners).min(axis=axis)
    return np.where((lowest == highest) | (lowest > highest), highest, MANY)


class Owners:
    """For each element: NONE, MANY, the one moving input that it depends on, or a number of `moving` or more.

    Such a number stands for one input that is chosen only when the tape runs. MANY is always safe to assume.
    """

    def __init__(self, graph: Graph, moving: int) -> None:
        self.moving = self._next_number = moving
        numbers = np.arange(graph.input.size)
        self._known = {graph.input: np.where(numbers < moving, numbers, NONE)}
        for node in graph.nodes:
            if any(argument in self._known for argument in node.arguments):
                owners = np.broadcast_to(self._of_operation(node), node.size)
                if (owners != NONE).any():
                    self._known[node] = owners

    def __contains__(self, node: Node) -> bool:
        """Whether the node depends on any moving input."""
        return node in self._known

    def __getitem__(self, node: Node) -> Ints:
        known = self._known.get(node)
        return np.broadcast_to(np.int64(NONE), node.size) if known is None else known

    def are_single(self, *nodes: Node) -> bool:
        """Whether, element by element, these nodes together depend on at most one input."""
        return not (merged(map(self.__getitem__, nodes)) == MANY).any()

    def _of_operation(self, node: Node) -> Any:
        given = [self[argument] for argument in node.arguments]
        first, settings = given[0], node.settings
        if isinstance(node.operation, Elementwise):
            return merged(given)
        match name_of(node):
            case "integers":
                return first
            case "view":
                return first[settings : settings + node.size]
            case "gather":
                return first[np.frombuffer(settings, dtype=np.int64)]
            case "join":
                return np.concatenate(given)
            case "repeat":
                return np.broadcast_to(first.reshape(settings.outer, 1, settings.inner), settings).reshape(-1)
            case "sum" | "max":
                return _along(first.reshape(settings), axis=1).reshape(-1)
            case "take":
                return self._of_computed_choice(node, *given)
        return _along(np.concatenate(given), axis=None)

    def _of_computed_choice(self, node: Node, source: Ints, positions: Ints) -> Any:
        whole = _along(source, axis=None)
        if whole != MANY or (source == MANY).any() or node.arguments[1] in self:
            return merged([whole, positions])
        self._next_number += node.size
        return np.arange(self._next_number - node.size, self._next_number)
