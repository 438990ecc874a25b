"""Quantiles by bisection, for distributions and tails that have no formula for them."""

from collections.abc import Callable
from typing import Any

import numpy as np

_LOWEST = np.iinfo(np.int64).min


def _ranked(bits: Any) -> Any:
    """Turns the bits of floats into integers in the same order, and back."""
    return np.where(bits < 0, _LOWEST - bits, bits)


def _middle_float(low: Any, high: Any) -> Any:
    """The float with as many floats on either side, so that 64 halvings resolve any range."""
    first, last = _ranked(low.view(np.int64)), _ranked(high.view(np.int64))
    return _ranked((first >> 1) + (last >> 1) + (first & last & 1)).view(np.float64)


def first_reaching(reached: Callable[[Any], Any], low: Any, high: Any, discrete: bool) -> Any:
    """The least float, or whole number, from `low` to `high` at which an increasing condition holds.

    An open side is explored outwards in growing steps, so the condition is not tried at absurd points.
    """
    low = np.asarray(low - 1 if discrete else np.nextafter(low, -np.inf))
    high = np.asarray(high)
    growth = 1 if discrete else 15
    while True:
        middle = np.floor(0.5 * low + 0.5 * high) if discrete else _middle_float(low, high)
        upwards = low + growth * np.maximum(abs(low), 1)
        downwards = np.where(high == np.inf, 0.0, high - growth * np.maximum(abs(high), 1))
        trial = np.where(low == -np.inf, downwards, np.where(high == np.inf, upwards, middle))
        is_open = (low < trial) & (trial < high)
        if not is_open.any():
            return np.where(low == -np.inf, low, high)
        is_reached = reached(np.where(is_open, trial, high))
        low, high = np.where(is_open & ~is_reached, trial, low), np.where(is_open & is_reached, trial, high)
