"""Gradients by finite differences, for functions that run as Python."""

import math
from collections.abc import Callable

import numpy as np

from mcstat._engine.native import Floats

# Balances truncation against rounding for a central difference.
_RELATIVE_STEP = np.finfo(float).eps ** (1 / 3)


def finite_differences(
    function: Callable[[Floats], float], point: Floats, value: float, step: float = _RELATIVE_STEP
) -> Floats:
    """Central differences; one-sided next to a region where the function is not finite."""
    gradient = np.empty(point.size)
    for i, centre in enumerate(point.tolist()):
        ends = []
        for direction in (1.0, -1.0):
            moved = point.copy()
            moved[i] = centre + direction * step * max(1.0, abs(centre))
            there = function(moved)
            ends.append((moved[i], there) if math.isfinite(there) else (centre, value))
        (right, at_right), (left, at_left) = ends
        gradient[i] = (at_right - at_left) / (right - left) if right != left else 0.0
    return gradient
