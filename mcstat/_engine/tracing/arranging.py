"""Recording of functions that only arrange elements.

The function is applied to arrays of element numbers in place of the operands. The numbers that come out say
where each element of the result comes from, so one handler serves every such function and all its options.
"""

from typing import Any

import numpy as np

from mcstat._engine.operations.movement import gather, join
from mcstat._engine.tracing.tracer import Call, handles, real
from mcstat._engine.tracing.ufuncs import broadcast, converted


def _fixed_call(call: Call, operands: Any, arguments: Any, keywords: dict[str, Any]) -> Any:
    fixed_keywords = {name: call.fixed(value) for name, value in keywords.items()}
    return call.function(*operands, *call.fixed(arguments), **fixed_keywords)


def _follows_memory(argument: Any) -> bool:
    """Whether it asks for elements in the order in which they are stored, which the numbers do not share."""
    return isinstance(argument, str) and argument.upper() in ("A", "K")


@handles(
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d, np.copy, np.real),
    *(np.transpose, np.matrix_transpose, np.linalg.matrix_transpose, np.swapaxes, np.moveaxis),
    *(np.flip, np.fliplr, np.flipud, np.rot90, np.roll, np.tile, np.repeat, np.delete),
    *(np.diagonal, np.linalg.diagonal, np.split, np.array_split, np.hsplit, np.vsplit, np.unstack),
    np.lib.stride_tricks.sliding_window_view,
)
def _select(call: Call, array: Any, *arguments: Any, **keywords: Any) -> Any:
    """Elements of one array, perhaps as a view of it."""
    array = call.tracer(array)
    if arguments and call.function in (np.atleast_1d, np.atleast_2d):
        return [call.function(call.tracer(each)) for each in (array, *arguments)]
    if call.function is not np.copy and any(map(_follows_memory, (*arguments, *keywords.values()))):
        raise NotImplementedError
    positions = _fixed_call(call, [array.positions], arguments, keywords)
    if isinstance(positions, list | tuple):
        return [array.selection(*pair) for pair in zip(call.result, positions, strict=True)]
    return array.selection(call.result, positions)


@handles(np.broadcast_to)
def _broadcast_to(call: Call, array: Any, shape: Any) -> Any:
    array = call.tracer(array)
    positions = np.broadcast_to(array.positions, call.fixed(shape))
    return array.selection(call.result, positions, broadcast(array.node, array.shape, call.result.shape))


@handles(np.broadcast_arrays)
def _broadcast_arrays(call: Call, *arrays: Any) -> Any:
    return [np.broadcast_to(call.tracer(array), call.result[0].shape) for array in arrays]


class _Numbering:
    """Numbers the elements of several operands from 1. The number 0 stands for a zero."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._nodes = [call.node(0.0)]
        self._count = 1

    def __call__(self, operand: Any) -> Any:
        node = self._call.node(operand)
        self._nodes.append(node)
        self._count += node.size
        return np.arange(self._count - node.size, self._count).reshape(np.shape(real(operand)))

    def node(self, numbers: Any) -> Any:
        if np.all(numbers):
            return gather(join(self._nodes[1:]), numbers - 1)
        return gather(join(self._nodes), numbers)


@handles(np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack)
def _combine(call: Call, arrays: Any, axis: Any = ...) -> Any:
    number = _Numbering(call)
    arguments = () if axis is ... else (axis,)
    return number.node(_fixed_call(call, [[number(each) for each in arrays]], arguments, {}))


@handles(np.block)
def _block(call: Call, arrays: Any) -> Any:
    number = _Numbering(call)

    def numbered(item: Any) -> Any:
        return [numbered(each) for each in item] if isinstance(item, list) else number(item)

    return number.node(np.block(numbered(arrays)))


@handles(np.append)
def _append(call: Call, arr: Any, values: Any, axis: int | None = None) -> Any:
    number = _Numbering(call)
    return number.node(np.append(number(arr), number(values), axis))


@handles(np.insert)
def _insert(call: Call, arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    number = _Numbering(call)
    values = call.tracer(values).astype(call.result.dtype)
    return number.node(np.insert(number(arr), call.fixed(obj), number(values), axis))


@handles(np.diag, np.diagflat, np.tril, np.triu)
def _with_zeros(call: Call, array: Any, k: Any = 0) -> Any:
    if call.function is np.diag and array.ndim == 2:
        return np.diagonal(array, k)
    number = _Numbering(call)
    return number.node(call.function(number(array), call.fixed(k)))


@handles(np.pad)
def _pad(call: Call, array: Any, pad_width: Any, mode: str = "constant") -> Any:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise NotImplementedError
    number = _Numbering(call)
    return number.node(_fixed_call(call, [number(array)], (pad_width, mode), {}))


@handles(np.zeros_like, np.ones_like, np.empty_like)
def _new_like(call: Call, *arguments: Any, **keywords: Any) -> Any:
    call.fixed((*arguments[1:], *keywords.values()))
    if call.function is np.empty_like:
        call.result[...] = 0
    return call.node(call.result)


@handles(np.full_like)
def _full_like(call: Call, a: Any, fill_value: Any, *arguments: Any, **keywords: Any) -> Any:
    call.fixed((*arguments, *keywords.values()))
    given = np.asarray(real(fill_value))
    node = converted(call, call.node(fill_value), given.dtype, call.result.dtype)
    return broadcast(node, given.shape, call.result.shape)


@handles(np.shape, np.ndim, np.size, np.result_type, np.iscomplexobj, np.isrealobj)
@handles(np.tril_indices_from, np.triu_indices_from, np.diag_indices_from)
def _independent_of_values(call: Call, *arguments: Any, **keywords: Any) -> None:
    pass
