"""Which columns fail on R-hat or ESS, once sampling noise and the number of columns are allowed for.

The usual limits, R-hat 1.01 and ESS 400, are applied to estimates. Four stationary chains with a true
ESS of 500 often break one of them, and among 1,000 columns they always do. So a column that breaks one
is excused if chance explains it: its ESS must be within reach of a true 500, and its chains no further
apart than their own autocorrelation predicts.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstat.diagnostics._block import TAILS, Block
from mcstat.diagnostics._columns import in_blocks
from mcstat.diagnostics._ranks import Floats

Flags = NDArray[np.bool_]

RHAT_LIMIT = 1.01
# Nothing excuses an R-hat above the ceiling or an ESS below the floor.
RHAT_CEILING = 1.1
_ESS_FLOOR = 50

# The level of each test of agreement, which the columns share equally (Bonferroni).
_LEVEL = 0.015

_HEALTHY_ESS = 500
# The ratio of true to estimated ESS has a nearly exponential upper tail, so the largest among c columns
# grows as a + b·ln(c). These (a, b) are exceeded in about 1% of simulated runs with a true ESS of 500, by
# the noisiest of autoregressive, random-walk Metropolis and independence chains.
_BULK_SHORTFALL = (1.48, 0.155)
_TAIL_SHORTFALL = (1.8, 0.25)


def wanted_ess(chains: int) -> int:
    """Enough for a standard error of 5% of the sd, or 100 a chain when there are fewer than four."""
    return 100 * min(chains, 4)


def failures(columns: Sequence[NDArray[Any]], rhat: Floats, bulk: Floats, tail: Floats) -> Flags:
    """An array (3, columns): those that fail on R-hat, on bulk ESS and on tail ESS. NaN breaks no limit."""
    wanted = wanted_ess(len(columns[0]))
    lowest = [
        min(wanted, _HEALTHY_ESS / (base + growth * math.log(len(columns))))
        for base, growth in (_BULK_SHORTFALL, _TAIL_SHORTFALL)
    ]
    broken = np.array([rhat > RHAT_LIMIT, bulk < wanted, tail < wanted])
    beyond_chance = (rhat > RHAT_CEILING) | (np.fmin(bulk, tail) < _ESS_FLOOR)
    if doubtful := np.flatnonzero(broken.any(axis=0) & ~beyond_chance).tolist():
        looks = [_second_look(Block(draws)) for draws in in_blocks(columns[each] for each in doubtful)]
        own_bulk, own_tail, chance = np.concatenate(looks, axis=1)
        # Chains that are a little apart by luck can cut the usual ESS to a quarter, but not their own.
        beyond_chance[doubtful] = (
            (np.maximum(bulk[doubtful], own_bulk) < lowest[0])
            | (np.maximum(tail[doubtful], own_tail) < lowest[1])
            | (chance < _LEVEL / len(columns))
        )
    return broken & beyond_chance


def _second_look(block: Block) -> Floats:
    """Three rows: the bulk and the tail ESS from within the chains, and the least chance of agreement.

    Agreement is tested in location, in spread and in each tail.
    """
    with np.errstate(all="ignore"):
        series = [block.ranked, block.folded, *map(block.below, TAILS)]
        sizes, chances = zip(*(each.mixing() for each in series), strict=True)
    return np.array([sizes[0], np.fmin(*sizes[2:]), np.fmin.reduce(chances)])
