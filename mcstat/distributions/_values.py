"""Small tools for values that may be plain or traced."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcstat._arguments import whole_number
from mcstat._engine import as_array, concrete, is_traced

Shape = tuple[int, ...]

LOG_2 = math.log(2)
LOG_PI = math.log(math.pi)
LOG_2_PI = LOG_2 + LOG_PI


class Frozen:
    """Attributes are set once, through `vars(self)`."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


def unboxed(value: Any) -> Any:
    """A NumPy scalar in place of an array without axes."""
    return value[()] if type(value) is np.ndarray and not value.ndim else value


def numbers(value: Any) -> Any:
    return np.float64(value) if isinstance(value, float | int) else unboxed(as_array(value))


def own_numbers(owner: object, name: str, value: Any) -> Any:
    """An argument as floats that later changes to the caller's array do not reach."""
    if isinstance(value, float | int):
        return np.float64(value)
    try:
        if value is None or isinstance(value, str) or np.ma.is_masked(value):
            raise TypeError
        array = as_array(value)
    except (TypeError, ValueError):
        raise TypeError(
            f"{type(owner).__name__}: {name} must be a number or an array of numbers, not {value!r:.80}."
        ) from None
    return array.copy() if array.ndim else unboxed(array)


def as_shape(what: str, shape: Any) -> Shape:
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    return tuple(whole_number(what, length, minimum=0) for length in lengths)


def joint_shape(owner: object, shapes: dict[str, Shape]) -> Shape:
    """The shape to which the named shapes broadcast."""
    distinct = set(shapes.values()) - {()}
    if len(distinct) < 2:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"{type(owner).__name__}: the shapes of {listed} do not broadcast.") from None


def fits(shape: Shape, whole: Shape) -> bool:
    """Whether `shape` broadcasts to `whole` without enlarging it."""
    return len(shape) <= len(whole) and all(n in (1, whole[i]) for i, n in enumerate(shape, -len(shape)))


def spread(value: Any, shape: Shape) -> Any:
    """The value, broadcast against an array of this shape."""
    if not shape or fits(shape, np.shape(value)):
        return value
    return value + np.zeros(shape)


def always(condition: Any) -> bool:
    """Whether a condition is known to hold throughout. A traced one is not."""
    if type(condition) is np.ndarray:
        return bool(condition.all())
    return condition is np.True_ or condition is True


def never(condition: Any) -> bool:
    if type(condition) is np.ndarray:
        return not condition.any()
    return condition is np.False_ or condition is False


def select(condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """np.where, without computing a branch that is known to be unused.

    The result may therefore lack the axes of the condition, or of the other branch.
    """
    if always(condition):
        return then()
    return otherwise() if never(condition) else np.where(condition, then(), otherwise())


def replaced(value: Any, condition: Any, replacement: Any) -> Any:
    return value if never(condition) else np.where(condition, replacement, value)


def times_log(factor: Any, x: Any, log_x: Any = None) -> Any:
    """factor · log(x), with 0 · log(0) = 0. The test for zero leaves the tape if x is surely positive."""
    product = factor * (np.log(x) if log_x is None else log_x)
    is_zero = factor == 0
    if is_traced(is_zero):
        return select(x > 0, lambda: product, lambda: np.where(is_zero, 0.0, product))
    return product if never(is_zero) else replaced(product, is_zero & (x <= 0), 0.0)


def log_complement(log_p: Any) -> Any:
    """log(1 − p), to a small absolute error."""
    return np.log(-np.expm1(log_p))


def diagonal(matrix: Any) -> Any:
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def transposed(matrix: Any) -> Any:
    return np.swapaxes(matrix, -1, -2)


def shown(value: Any, most: int = 12) -> str:
    """Numbers on one line, with all their digits."""
    formatter: Any = {"float": lambda number: repr(float(number)).removesuffix(".0")}
    text = np.array2string(concrete(value), separator=", ", threshold=most, edgeitems=2, formatter=formatter)
    return " ".join(text.split())
