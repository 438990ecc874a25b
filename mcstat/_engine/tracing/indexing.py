"""Recording of indexing and assignment."""

from typing import Any

import numpy as np

from mcstat._engine.graph import Node
from mcstat._engine.operations.arithmetic import where
from mcstat._engine.operations.checks import take, wrap_index
from mcstat._engine.operations.movement import gather, view
from mcstat._engine.tracing.tracer import Call, Tracer, handles, holds_tracer, real
from mcstat._engine.tracing.ufuncs import converted


def _is_computed_index(item: Any) -> bool:
    return holds_tracer(item) and np.asarray(real(item)).dtype.kind in "iu"


def _axes_taken(item: Any) -> int:
    if item is None or item is Ellipsis:
        return 0
    return np.ndim(item) if np.asarray(item).dtype == bool else 1


def _axis_of(position: int, key: list[Any], ndim: int) -> int:
    """The axis of the array that an item of the key indexes."""
    if any(item is Ellipsis for item in key[:position]):
        return ndim - sum(map(_axes_taken, key[position:]))
    return sum(map(_axes_taken, key[:position]))


def _computed_selection(call: Call, array: Tracer, key: tuple[Any, ...]) -> Node:
    """Indexing in which some integer indices depend on the input. Masks and slices get guards."""
    computed = {position: call.tracer(item) for position, item in enumerate(key) if _is_computed_index(item)}
    at_zero = [
        np.zeros_like(computed[position].value) if position in computed else call.fixed(item)
        for position, item in enumerate(key)
    ]
    flat = call.node(np.arange(array.size).reshape(array.shape)[tuple(at_zero)])
    for position, index in computed.items():
        axis = _axis_of(position, at_zero, array.ndim)
        # Index an array that counts along this axis, to learn which element of `index` each result uses.
        counter = np.arange(index.size).reshape(-1, *[1] * (array.ndim - axis - 1))
        counter = np.broadcast_to(counter, (*array.shape[:axis], index.size, *array.shape[axis + 1 :]))
        numbered = (*at_zero[:position], np.arange(index.size).reshape(index.shape), *at_zero[position + 1 :])
        stride = float(np.prod(array.shape[axis + 1 :]))
        flat = flat + stride * gather(wrap_index(index.node, array.shape[axis]), counter[numbered])
    return take(array.node, flat)


@handles("getitem")
def _getitem(call: Call, array: Any, key: Any) -> Any:
    array = call.tracer(array)
    if type(key) is int and array.ndim == 1 and array.is_unwritten:
        return view(array.node, key % array.size, 1)
    items = key if type(key) is tuple else (key,)
    if any(map(_is_computed_index, items)):
        selected = Tracer(call.recording, call.result, _computed_selection(call, array, items))
        if np.may_share_memory(selected.value, array.value):
            array.storage.add_unplaced_view(selected.storage)
        return selected
    return array.selection(call.result, array.positions[call.fixed(key)])


@handles("setitem")
def _setitem(call: Call, array: Tracer, key: Any, values: Any) -> None:
    """NumPy has assigned the real values already; the node of `values` is still that from before."""
    if not holds_tracer(array):
        call.stop("a value from an earlier evaluation is assigned to")
    if not array.storage.is_writable:
        call.stop(
            "an array is changed in place while a view of it depends on a parameter",
            "Take a copy, as in a[k].copy(), or assign with a[k] = a[k] + b.",
        )
    given = np.asarray(real(values))
    node = converted(call, call.node(values), given.dtype, array.dtype)
    if isinstance(key, Tracer) and key.dtype == bool and key.shape == array.shape and given.size == 1:
        key, node = ..., where(key.node, node, array.node)
        given = array.value
    positions = array.positions[call.fixed(key)]
    offsets = np.empty(np.shape(positions), dtype=np.int64)
    offsets[...] = np.arange(given.size).reshape(given.shape)
    array.storage.write(np.reshape(positions, -1), node, offsets.reshape(-1))


@handles(np.take)
def _take(call: Call, a: Any, indices: Any, axis: int | None = None) -> Any:
    a = call.tracer(a)
    if np.asarray(real(indices)).dtype == bool:
        indices = call.tracer(indices).astype(int)
    return a.ravel()[indices] if axis is None else a[(slice(None),) * (axis % a.ndim) + (indices,)]


@handles(np.take_along_axis)
def _take_along_axis(call: Call, arr: Any, indices: Any, axis: int | None = -1) -> Any:
    array = call.tracer(arr)
    if axis is None:
        return array.ravel()[indices]
    key: list[Any] = list(np.indices(array.shape, sparse=True))
    key[axis] = indices
    return array[tuple(key)]


@handles(np.fill_diagonal)
def _fill_diagonal(call: Call, a: Any, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val
