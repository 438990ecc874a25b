"""Which columns fail on R-hat or ESS, once sampling noise and the number of columns are allowed for.

The usual limits, R-hat 1.01 and ESS 400, are applied to estimates. Four stationary chains with a true
ESS of 500 break one of them about every third run, and among 1,000 columns always. So a column that
breaks one gets a second look, and is excused only if chance explains it: the ESS judged from within the
chains must not be significantly low, nor the chains significantly further apart than it predicts.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mcstat.diagnostics._block import TAILS, Block
from mcstat.diagnostics._columns import in_blocks
from mcstat.diagnostics._ranks import Floats

Flags = NDArray[np.bool_]

RHAT_LIMIT = 1.01
# No number of columns excuses an R-hat above this, or an ESS below this share of the wanted one.
RHAT_CEILING = 1.1
_ESS_FLOOR = 0.125

# Each test may fail a healthy run this often. The columns share that equally (Bonferroni).
_FALSE_ALARMS = 0.005
# A run counts as healthy when its true ESS is this multiple of the wanted one.
_HEALTHY_MARGIN = 1.25
# The variance of log(estimated ESS), times the true ESS. Summing L lags gives 2(2L + 1)/N (Madras and
# Sokal, 1988), and Geyer's rule ends near L = 2τ. A tail's estimate rests on few visits, and is noisier.
_BULK_NOISE = 8.0
_TAIL_NOISE = 24.0


def wanted_ess(chains: int) -> int:
    """Enough for a standard error of 5% of the sd, or 100 a chain when there are fewer than four."""
    return 100 * min(chains, 4)


@attrs.frozen
class Failures:
    """The columns that fail on each count."""

    rhat: Flags
    bulk: Flags
    tail: Flags


def failures(columns: Sequence[NDArray[Any]], rhat: Floats, bulk: Floats, tail: Floats) -> Failures:
    """Judge columns (chains, draws) by their R-hat and ESS. NaN breaks no limit."""
    wanted = wanted_ess(len(columns[0]))
    broken = np.array([rhat > RHAT_LIMIT, bulk < wanted, tail < wanted])
    hopeless = (rhat > RHAT_CEILING) | (np.fmin(bulk, tail) < _ESS_FLOOR * wanted)
    doubtful = np.flatnonzero(broken.any(axis=0) & ~hopeless)
    if doubtful.size:
        looks = _second_look([columns[int(each)] for each in doubtful], wanted, _FALSE_ALARMS / len(columns))
        broken[:, doubtful] &= np.concatenate(list(looks), axis=1)
    return Failures(*broken)


def _second_look(columns: Sequence[NDArray[Any]], wanted: int, level: float) -> Iterator[Flags]:
    """For each block, an array (3, columns): whether a bad R-hat, bulk ESS and tail ESS would be real."""
    healthy = _HEALTHY_MARGIN * wanted
    lowest_bulk, lowest_tail = (
        min(wanted, healthy * math.exp(ndtri(level) * math.sqrt(noise / healthy)))
        for noise in (_BULK_NOISE, _TAIL_NOISE)
    )
    for draws in in_blocks(columns):
        block = Block(draws)
        with np.errstate(all="ignore"):
            series = [block.ranked, block.folded, *map(block.below, TAILS)]
            size, chance = np.array([each.mixing() for each in series]).transpose(1, 0, 2)
        apart = chance < level
        bulk = apart[0] | (size[0] < lowest_bulk)
        tail = (apart[2:] | (size[2:] < lowest_tail)).any(axis=0)
        yield np.array([bulk | apart[1] | (size[1] < lowest_tail), bulk, tail])
