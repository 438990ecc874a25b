"""Ranks turned into normal scores."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Floats = NDArray[np.float64]

_LARGEST_TABLE_KEPT = 100_000


def normal_scores(rows: Floats) -> tuple[Floats, Floats]:
    """Φ⁻¹((rank − 3/8) / (size + 1/4)) within each row, and the sorted rows. Ties share their mean rank."""
    count, size = rows.shape
    order = rows.argsort(axis=1)
    order += size * np.arange(count)[:, None]
    ordered = rows.take(order)
    table = _kept_table(size) if size <= _LARGEST_TABLE_KEPT else _table(size)
    scores = np.empty(rows.size)
    scores[order] = table[::2]

    equals_next = np.zeros(rows.shape, dtype=bool)
    np.equal(ordered[:, :-1], ordered[:, 1:], out=equals_next[:, :-1])
    if equals_next.any():
        flat = equals_next.ravel()
        follows_equal = np.concatenate([[False], flat[:-1]])
        first, last = np.flatnonzero(flat > follows_equal), np.flatnonzero(flat < follows_equal)
        shared = table[2 * (first % size) + (last - first)]
        scores[order.ravel()[flat | follows_equal]] = shared.repeat(last - first + 1)
    return scores.reshape(rows.shape), ordered


def _table(size: int) -> Floats:
    """The scores of ranks 1, 1.5, 2, ..., size."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


_kept_table = functools.lru_cache(maxsize=4)(_table)
