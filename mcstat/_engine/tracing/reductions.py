"""Recording of reductions and running totals over axes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mcstat._engine.graph import Node
from mcstat._engine.operations.arithmetic import is_zero, truth
from mcstat._engine.operations.extremes import logsumexp_along, max_along, min_along, product_along
from mcstat._engine.operations.movement import gather
from mcstat._engine.operations.sums import Axis, running_sum, sum_along
from mcstat._engine.tracing.tracer import Call, handles, real

Reduction = Callable[[Node, Axis], Node]


def _any_along(x: Node, axis: Axis) -> Node:
    return truth(sum_along(truth(x), axis))


def _all_along(x: Node, axis: Axis) -> Node:
    return is_zero(sum_along(is_zero(x), axis))


_REDUCTIONS: dict[Any, Any] = {
    function: reduction
    for reduction, functions in {
        sum_along: (np.sum, np.add),
        product_along: (np.prod, np.multiply),
        max_along: (np.max, np.amax, np.maximum),
        min_along: (np.min, np.amin, np.minimum),
        _any_along: (np.any, np.logical_or),
        _all_along: (np.all, np.logical_and),
        logsumexp_along: (np.logaddexp,),
    }.items()
    for function in functions
}


def _around(shape: tuple[int, ...], first: int, last: int) -> Axis:
    return Axis(math.prod(shape[:first]), math.prod(shape[first : last + 1]), math.prod(shape[last + 1 :]))


def reduced(call: Call, reduction: Reduction, array: Any, axis: Any) -> Node:
    node, shape = call.node(array), np.shape(real(array))
    if axis is None or not shape:
        return reduction(node, Axis(1, node.size, 1))
    axes = sorted(normalize_axis_tuple(call.fixed(axis), len(shape)))
    if not axes:
        return reduction(node, Axis(node.size, 1, 1))
    if axes[-1] - axes[0] == len(axes) - 1:
        return reduction(node, _around(shape, axes[0], axes[-1]))
    in_front = np.moveaxis(np.arange(node.size).reshape(shape), axes, range(len(axes)))
    return reduction(gather(node, in_front), _around(in_front.shape, 0, len(axes) - 1))


def _require_double(dtype: Any) -> None:
    if dtype is not None and np.dtype(dtype) != np.float64:
        raise NotImplementedError


@handles(*(function for function in _REDUCTIONS if not isinstance(function, np.ufunc)))
def _reduce(call: Call, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Node:
    _require_double(dtype)
    return reduced(call, _REDUCTIONS[call.function], a, axis)


@handles("ufunc.reduce")
def _ufunc_reduce(call: Call, array: Any, axis: Any = 0, dtype: Any = None, keepdims: bool = False) -> Node:
    _require_double(dtype)
    return reduced(call, _REDUCTIONS[call.function.__self__], array, axis)


@handles(np.cumsum)
def _cumsum(call: Call, a: Any, axis: int | None = None, dtype: Any = None) -> Node:
    _require_double(dtype)
    shape = call.result.shape
    position = 0 if axis is None else call.fixed(axis) % len(shape)
    return running_sum(call.node(a), _around(shape, position, position))


def _running(call: Call, ufunc: Any, array: Any, axis: int) -> Any:
    if array.size == 0:
        return call.node(())
    totals: list[Any] = []
    for each in np.moveaxis(array.astype(call.result.dtype), axis, 0):
        totals.append(ufunc(totals[-1], each) if totals else each)
    return np.stack(totals, axis)


@handles(np.cumprod)
def _cumprod(call: Call, a: Any, axis: int | None = None) -> Any:
    return _running(call, np.multiply, a.ravel() if axis is None or a.ndim == 0 else a, axis or 0)


@handles("ufunc.accumulate")
def _accumulate(call: Call, array: Any, axis: int = 0) -> Any:
    ufunc = call.function.__self__
    return np.cumsum(array, axis) if ufunc is np.add else _running(call, ufunc, array, axis)
