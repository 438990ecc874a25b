"""Ranks turned into normal scores."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Floats = NDArray[np.float64]

_LARGEST_TABLE_KEPT = 100_000


def normal_scores(rows: Floats) -> tuple[Floats, Floats]:
    """Φ⁻¹((rank − 3/8) / (size + 1/4)) within each row, and the sorted rows. Ties share their mean rank.

    The values must lie between −2 and 2.
    """
    size = rows.shape[1]
    order, ordered = _sorted(rows)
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


def _sorted(rows: Floats) -> tuple[NDArray[np.int64], Floats]:
    """The flat positions that sort each row, and the sorted rows."""
    # Sorting is thrice as fast as argsort, so a key holds a value's leading bits and then its position.
    bits = rows.size.bit_length()
    order = np.multiply(rows, 2.0 ** (61 - bits), out=np.empty(rows.shape, np.int64), casting="unsafe")
    order <<= bits
    order |= np.arange(rows.size).reshape(rows.shape)
    order.sort(axis=1)
    order &= (1 << bits) - 1
    ordered = rows.take(order)
    # Values that differ only beyond those bits may still be out of order, which a merge sort soon mends.
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        repair = ordered[row].argsort(kind="stable")
        order[row], ordered[row] = order[row, repair], ordered[row, repair]
    return order, ordered


def _table(size: int) -> Floats:
    """The scores of ranks 1, 1.5, 2, ..., size."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


_kept_table = functools.lru_cache(maxsize=4)(_table)
