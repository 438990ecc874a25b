"""Recording of matrix products and of numpy.linalg."""

import math
from collections import Counter
from typing import Any

import numpy as np

from mcstat._engine.graph import Node
from mcstat._engine.instruction import ASK_PYTHON
from mcstat._engine.operations import matrices
from mcstat._engine.operations.arithmetic import absolute, greater, is_finite, truth
from mcstat._engine.operations.checks import expect
from mcstat._engine.operations.transcendental import exp
from mcstat._engine.tracing.tracer import Call, handles, real
from mcstat._engine.tracing.ufuncs import broadcast


def batched(call: Call, a: Any, b: Any, a_shape: Any, b_shape: Any) -> tuple[Node, Node, int]:
    """Two stacks of matrices, broadcast to one batch, and the batch's size."""
    batch = np.broadcast_shapes(a_shape[:-2], b_shape[:-2])
    return (
        broadcast(call.node(a), a_shape, batch + a_shape[-2:]),
        broadcast(call.node(b), b_shape, batch + b_shape[-2:]),
        math.prod(batch),
    )


@handles(np.matmul, np.linalg.matmul)
def _matmul(call: Call, a: Any, b: Any) -> Node:
    a_shape, b_shape = np.shape(real(a)), np.shape(real(b))
    a_shape = (1, *a_shape) if len(a_shape) == 1 else a_shape
    b_shape = (*b_shape, 1) if len(b_shape) == 1 else b_shape
    if 0 in a_shape + b_shape:
        return call.node(call.result)
    if len(b_shape) == 2:
        a_shape = (math.prod(a_shape[:-1]), a_shape[-1])
    product = matrices.matmul(*batched(call, a, b, a_shape, b_shape), a_shape[-2], *b_shape[-2:])
    return truth(product) if call.result.dtype == bool else product


@handles(np.dot, np.inner)
def _dot(call: Call, a: Any, b: Any) -> Any:
    a, b = call.tracer(a), call.tracer(b)
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    return np.tensordot(a, b, axes=(-1, -2 if call.function is np.dot and b.ndim > 1 else -1))


@handles(np.tensordot)
def _tensordot(call: Call, a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = call.tracer(a), call.tracer(b)
    in_a, in_b = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    length = math.prod(a.shape[axis] for axis in in_a)
    if length == 0:
        return call.node(call.result)
    left = np.moveaxis(a, list(in_a), range(-len(in_a), 0)).reshape(-1, length)
    return left @ np.moveaxis(b, list(in_b), range(len(in_b))).reshape(length, -1)


@handles(np.vdot)
def _vdot(call: Call, a: Any, b: Any) -> Any:
    return call.tracer(a).ravel() @ call.tracer(b).ravel()


@handles(np.vecdot, np.linalg.vecdot)
def _vecdot(call: Call, a: Any, b: Any) -> Any:
    return np.sum(call.tracer(a) * b, axis=-1)


@handles(np.outer, np.linalg.outer)
def _outer(call: Call, a: Any, b: Any) -> Any:
    return call.tracer(a).reshape(-1, 1) * call.tracer(b).ravel()


@handles(np.kron)
def _kron(call: Call, a: Any, b: Any) -> Any:
    a, b = call.tracer(a), call.tracer(b)
    return (
        a.ravel()[np.kron(np.arange(a.size).reshape(a.shape), np.ones(b.shape, int))]
        * (b.ravel()[np.kron(np.ones(a.shape, int), np.arange(b.size).reshape(b.shape))])
    )


@handles(np.trace)
def _trace(call: Call, a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.diagonal(a, offset, axis1, axis2).sum(axis=-1)


def _arranged(array: Any, labels: str, wanted: str) -> Any:
    """The array with repeated labels reduced to diagonals, unwanted ones summed, and the rest in order."""
    for label in dict.fromkeys(labels):
        while labels.count(label) > 1:
            first = labels.index(label)
            array = np.diagonal(array, 0, first, labels.index(label, first + 1))
            labels = labels.replace(label, "", 2) + label
    if unwanted := tuple(axis for axis, label in enumerate(labels) if label not in wanted):
        array = np.sum(array, axis=unwanted)
    labels = "".join(label for label in labels if label in wanted)
    return np.transpose(array, [labels.index(label) for label in wanted])


def _contracted(a: Any, a_labels: str, b: Any, b_labels: str, needed: str) -> tuple[Any, str]:
    def among(labels: str, *, in_both: bool, kept: bool) -> str:
        return "".join(
            label
            for label in dict.fromkeys(labels)
            if (label in a_labels and label in b_labels) == in_both and (label in needed) == kept
        )

    batch, summed = among(a_labels, in_both=True, kept=True), among(a_labels, in_both=True, kept=False)
    rows, columns = among(a_labels, in_both=False, kept=True), among(b_labels, in_both=False, kept=True)
    a, b = _arranged(a, a_labels, batch + rows + summed), _arranged(b, b_labels, batch + summed + columns)
    first, inner = len(batch), math.prod(b.shape[len(batch) : len(batch + summed)])
    product = a.reshape(*a.shape[:first], -1, inner) @ b.reshape(*b.shape[:first], inner, -1)
    shape = product.shape[:first] + a.shape[first : first + len(rows)] + b.shape[len(batch + summed) :]
    return product.reshape(shape), batch + rows + columns


@handles(np.einsum)
def _einsum(call: Call, subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    arrays = [call.tracer(operand) for operand in operands]
    if any(array.size == 0 for array in arrays):
        return call.node(call.result)
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    # Digits label the axes that an ellipsis stands for, aligned at the right.
    extra = [array.ndim - len(term) + 3 if "..." in term else 0 for array, term in zip(arrays, terms, strict=True)]
    digits = "9876543210"
    terms = [term.replace("...", digits[10 - count :]) for term, count in zip(terms, extra, strict=True)]
    if not arrow:
        output = "..." + "".join(sorted(label for label, n in Counter(inputs).items() if n == 1 and label.isalpha()))
    output = output.replace("...", digits[10 - max(extra) :])
    result, labels = arrays[0], terms[0]
    for position in range(1, len(arrays)):
        needed = output + "".join(terms[position + 1 :])
        result, labels = _contracted(result, labels, arrays[position], terms[position], needed)
    return _arranged(result, labels, output)


def square_stack(call: Call, a: Any) -> tuple[Node, int, int]:
    """A stack of square matrices: its node, their number and their size."""
    shape = np.shape(real(a))
    return call.node(a), math.prod(shape[:-2]), shape[-1]


def _ask_python_unless(condition: Node) -> None:
    expect(condition, np.ones(condition.size), ASK_PYTHON)


@handles(np.linalg.cholesky)
def _cholesky(call: Call, a: Any, *, upper: bool = False) -> Any:
    if upper:
        return np.linalg.cholesky(a.mT).mT
    factor = matrices.cholesky(*square_stack(call, a))
    _ask_python_unless(is_finite(factor))
    return factor


def _regular_factors(a: Node, batch: int, size: int) -> matrices.Factors:
    factors = matrices.Factors(a, batch, size)
    _ask_python_unless(greater(absolute(factors.pivots), 0.0))
    return factors


@handles(np.linalg.solve)
def _solve(call: Call, a: Any, b: Any) -> Node:
    b_shape = np.shape(real(b))
    b_shape = (*b_shape, 1) if len(b_shape) == 1 else b_shape
    matrix, right, batch = batched(call, a, b, np.shape(real(a)), b_shape)
    return _regular_factors(matrix, batch, b_shape[-2]).solve(right, b_shape[-1])


@handles(np.linalg.inv)
def _inv(call: Call, a: Any) -> Node:
    return _regular_factors(*square_stack(call, a)).inverse()


@handles(np.linalg.slogdet, np.linalg.det)
def _determinant(call: Call, a: Any) -> Any:
    factors = matrices.Factors(*square_stack(call, a))
    if call.function is np.linalg.det:
        return factors.sign() * exp(factors.log_determinant())
    return factors.sign(), factors.log_determinant()


@handles(np.linalg.multi_dot)
def _multi_dot(call: Call, arrays: Any) -> Any:
    result = call.tracer(arrays[0])
    for array in arrays[1:]:
        result = result @ array
    return result


@handles(np.linalg.norm)
def _norm(call: Call, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    order = call.fixed(ord)
    if order is None or order == "fro":
        return np.sqrt(np.sum(x * x, axis))
    if np.size(axis if axis is not None else x.shape) != 1 or order == 0:
        raise NotImplementedError
    if np.isinf(order):
        return (np.max if order > 0 else np.min)(abs(x), axis)
    return np.sum(abs(x) ** order, axis) ** (1 / order)
