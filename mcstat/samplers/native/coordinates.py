"""What kernels need to know of each coordinate, and settings that have one value for each."""

from typing import Any

import attrs
import numpy as np

from mcstat._engine import concrete
from mcstat._engine.native import Floats, Ints, jit
from mcstat.samplers.native.kernel import RAN_OFF, Walker, fail
from mcstat.targets.flat import FlatTarget

WIDEST = 1e100
"""No scale, width or position is allowed beyond this, so that squares cannot overflow."""
_FARTHEST_INTEGER = 2.0**50


def integer_flags(flat: FlatTarget) -> Ints:
    flags = np.zeros(flat.size, dtype=np.int64)
    for name, support in flat.supports.items():
        flags[flat.slices[name]] = support.discrete
    return flags


def limits(flat: FlatTarget) -> Floats:
    """How far out each coordinate may go. Integers end at 2⁵³, where an improper target would seem to mix well."""
    farthest = np.full(flat.size, WIDEST)
    for name, support in flat.supports.items():
        if support.discrete:
            bounded: Any = support
            is_open = np.broadcast_to(np.isinf(concrete(bounded.high) - concrete(bounded.low)), support.shape)
            farthest[flat.slices[name]] = np.where(is_open, _FARTHEST_INTEGER, WIDEST).ravel()
    return farthest


@jit
def fail_beyond(walker: Walker, farthest: Floats) -> None:
    for i in range(walker.size):
        if abs(walker.position[i]) > farthest[i]:
            fail(walker, RAN_OFF)


def lengths() -> Any:
    """A field for an optional setting: one positive number, or one for each coordinate."""

    def convert(value: Any, field: Any) -> Floats | None:
        if value is None:
            return None
        array = np.array(value)
        if array.dtype.kind not in "fiu":
            raise TypeError(f"{field.name} must be a number or a vector of numbers, not {value!r:.80}.")
        if array.ndim > 1 or array.size == 0 or not ((array > 0) & (array.astype(np.float64) <= WIDEST)).all():
            raise ValueError(f"{field.name} must be a positive, finite number or a vector of them, not {value!r:.80}.")
        array = array.astype(np.float64)
        array.flags.writeable = False
        return array

    return attrs.field(default=None, converter=attrs.Converter(convert, takes_field=True), kw_only=True)
