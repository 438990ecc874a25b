"""The directions that slice samplers move along, a width for each, and the warm-up that learns both.

Warm-up tunes two sets side by side: the coordinate axes, and the columns of the Cholesky factor of the draws'
covariance. It keeps the set whose widths span the greater volume. For a normal target that volume is greatest
when moves along the directions are independent (Hadamard's inequality). The widths come from the slices
themselves, so the choice is right for a Gibbs block too, whose draws show the marginal covariance.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstat._engine.native import Floats, Native, Struct, call_int, jit, vectors
from mcstat.samplers import settings
from mcstat.samplers.native.covariance import LARGEST_DENSE, Estimate, Learner, learn_covariance
from mcstat.samplers.native.line import Line, move_in_warmup, tuned_width

KINDS = ("diagonal", "correlated")
NORMAL_WIDTH = 5.0
"""About the tuned width for a standard normal."""


class Basis(Struct):
    """The tuning: the axes or the columns of `estimate.factor`, and the widths along each."""

    uses_factor: bool
    axis_widths: Floats
    axis_updates: int
    factor_widths: Floats
    factor_updates: int
    estimate: Estimate


class Directions(Struct):
    function: int
    line: Line
    basis: Basis
    learner: Learner
    learns_widths: bool
    learns_factor: bool
    chooses: bool

    def __init__(self, line: Line, covariance: Any, widths: Floats | None) -> None:
        """`covariance` is None, one of `KINDS`, or fixed. `widths` are in its units, and None to have them tuned."""
        size = line.walker.size
        is_fixed = isinstance(covariance, np.ndarray)
        chooses = covariance is None and widths is None and 1 < size <= LARGEST_DENSE
        learns_factor = chooses or (not is_fixed and covariance == "correlated")
        start = np.eye(size) if learns_factor else np.ones(size)
        estimate = Estimate(settings.sized("covariance", covariance, size) if is_fixed else start, learns_factor)
        first_widths = np.full(size, NORMAL_WIDTH) if widths is None else widths
        is_dense = estimate.factor.ndim == 2
        super().__init__(
            function=_ADAPT.address,
            line=line,
            basis=Basis(
                uses_factor=is_dense and not chooses,
                axis_widths=first_widths * (1.0 if is_dense else estimate.factor),
                factor_widths=first_widths.copy(),
                estimate=estimate,
            ),
            learner=Learner(estimate, efficiency=0.5, least_window=2 * size, period=size // 4),
            learns_widths=widths is None,
            learns_factor=learns_factor,
            chooses=chooses,
        )


def default_warmup(size: int) -> int:
    """A covariance needs O(d) effective draws, and each iteration gives about one."""
    return 500 + (20 * size if size <= LARGEST_DENSE else 0)


def scaled_directions(tuning: Mapping[str, Any]) -> Floats:
    """Each direction times its width, as the columns of a matrix; along the axes, just the diagonal."""
    return tuning["factor"] * tuning["factor_widths"] if tuning["uses_factor"] else tuning["axis_widths"]


@jit
def aim(directions: Directions, i: int, uses_factor: int) -> float:
    """Point the line along direction i. Returns the width there."""
    line, basis, size = directions.line, directions.basis, directions.line.walker.size
    vectors.fill(line.direction, 0.0, size)
    if not uses_factor:
        line.direction[i] = 1.0
        return basis.axis_widths[i]
    for row in range(i, size):
        line.direction[row] = basis.estimate.factor[row * size + i]
    return basis.factor_widths[i]


@jit
def _tuning_sweep(directions: Directions, uses_factor: int) -> None:
    line, basis = directions.line, directions.basis
    widths = basis.factor_widths if uses_factor else basis.axis_widths
    updates = basis.factor_updates if uses_factor else basis.axis_updates
    for i in range(line.walker.size):
        t = move_in_warmup(line, aim(directions, i, uses_factor))
        if line.walker.density.machine.halted:
            return
        if directions.learns_widths:
            widths[i] = tuned_width(widths[i], t, updates)
    basis.factor_updates += uses_factor
    basis.axis_updates += 1 - uses_factor


@jit
def _guess_from_axes(basis: Basis, size: int) -> None:
    for i in range(size):
        deviation = basis.axis_widths[i] / NORMAL_WIDTH
        basis.estimate.factor[i * size + i], basis.estimate.guess[i * size + i] = deviation, deviation**2


@jit
def _factor_spans_more(basis: Basis, size: int) -> bool:
    log_ratio = 0.0
    for i in range(size):
        log_ratio += math.log(basis.factor_widths[i] * basis.estimate.factor[i * size + i] / basis.axis_widths[i])
    return log_ratio > 0.0


@jit
def _learn_factor(directions: Directions, is_last: bool) -> None:
    basis, walker = directions.basis, directions.line.walker
    learn_covariance(directions.learner, walker.position, is_last)
    _tuning_sweep(directions, 1)
    if directions.chooses:
        _tuning_sweep(directions, 0)
        basis.uses_factor = _factor_spans_more(basis, walker.size)


def _adapt(directions: Directions) -> int:
    basis, walker = directions.basis, directions.line.walker
    is_early = walker.iteration < walker.warmup // 8 + 1
    if directions.learns_factor and is_early:
        _tuning_sweep(directions, 0)
        if directions.learns_widths:
            _guess_from_axes(basis, walker.size)
    elif directions.learns_factor and not basis.estimate.is_final:
        _learn_factor(directions, walker.iteration >= walker.warmup * 85 // 100)
    elif directions.learns_widths or is_early:
        _tuning_sweep(directions, basis.uses_factor)
    return 0


_ADAPT = Native(_adapt)


@jit
def adapt(directions: Directions) -> None:
    """Tune with moves of its own, since a step can hand on nothing but its statistics."""
    call_int(directions.function, directions)
