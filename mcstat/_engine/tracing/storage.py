"""The memory behind traced arrays that are views of each other or are written to."""

import weakref

import numpy as np

from mcstat._engine.graph import Node
from mcstat._engine.native import Ints
from mcstat._engine.operations.movement import gather, join


class Storage:
    """For each element, the node and offset that it was last assigned from.

    Assignment thus adds nothing to the graph, and costs only as much as the number of elements assigned.
    """

    def __init__(self, node: Node) -> None:
        self._sources = [node]
        self._source_of: Ints | None = None
        self._offset_of = np.empty(0, dtype=np.int64)
        self._viewed: Storage | None = None
        self._unplaced_views: list[weakref.ref[Storage]] = []

    def add_unplaced_view(self, view: "Storage") -> None:
        """Note that NumPy keeps `view` inside this memory, at positions known only when the tape runs."""
        view._viewed = self
        self._unplaced_views.append(weakref.ref(view))

    @property
    def is_writable(self) -> bool:
        """False if a write would also change another storage."""
        while self._unplaced_views and self._unplaced_views[-1]() is None:
            self._unplaced_views.pop()
        return self._viewed is None and not self._unplaced_views

    @property
    def version(self) -> int:
        return len(self._sources)

    def write(self, positions: Ints, values: Node, offsets: Ints) -> None:
        if self._source_of is None:
            self._source_of = np.zeros(self._sources[0].size, dtype=np.int64)
            self._offset_of = np.arange(self._sources[0].size)
        self._source_of[positions] = len(self._sources)
        self._offset_of[positions] = offsets
        self._sources.append(values)

    def read(self, positions: Ints) -> Node:
        positions = np.reshape(positions, -1)
        if self._source_of is None or positions.size == 0:
            return gather(self._sources[0], positions)
        sources, offsets = self._source_of[positions], self._offset_of[positions]
        if positions.size == 1:
            return gather(self._sources[sources[0]], offsets)
        order = np.argsort(sources, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(sources[order])) + 1)
        joined = join([gather(self._sources[sources[group[0]]], offsets[group]) for group in groups])
        return gather(joined, np.argsort(order))
