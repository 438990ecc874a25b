"""Small native routines on vectors and on square matrices stored by rows."""

import math

from mcstat._engine.native.compiling import jit, jit_reduction
from mcstat._engine.native.intrinsics import shifted
from mcstat._engine.native.structs import Floats


@jit
def fill(out: Floats, value: float, size: int) -> None:
    for i in range(size):
        out[i] = value


@jit
def copy(out: Floats, source: Floats, size: int) -> None:
    for i in range(size):
        out[i] = source[i]


@jit
def add_scaled(out: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        out[i] += factor * source[i]


@jit_reduction
def total(x: Floats, size: int) -> float:
    result = 0.0
    for i in range(size):
        result += x[i]
    return result


@jit_reduction
def dot(x: Floats, y: Floats, size: int) -> float:
    result = 0.0
    for i in range(size):
        result += x[i] * y[i]
    return result


@jit
def cholesky(out: Floats, matrix: Floats, size: int) -> bool:
    """Write the lower factor of `matrix`, reading its lower triangle. False if not positive definite."""
    for i in range(size):
        row = shifted(out, i * size)
        for j in range(i):
            above = shifted(out, j * size)
            row[j] = (matrix[i * size + j] - dot(row, above, j)) / above[j]
        pivot = matrix[i * size + i] - dot(row, row, i)
        if not pivot > 0.0:
            return False
        row[i] = math.sqrt(pivot)
        fill(shifted(row, i + 1), 0.0, size - i - 1)
    return True
