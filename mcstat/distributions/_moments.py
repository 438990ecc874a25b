"""The mean and variance of a univariate distribution, found numerically to about six digits or refused."""

import math
from typing import Any

import numpy as np

from mcstat.distributions._values import LOG_2
from mcstat.distributions.base import Distribution
from mcstat.errors import McstatError

_TOLERANCE = 1e-6
_DEPTHS = {True: 200, False: 22}
"""How far the tails are followed, in minus log probability, by whether they are exact."""
_STEPS = [2.0**-level for level in range(2, 10)]
_HUGE = 1e250
_MOST_TERMS = 20_000_000


def _refusal(distribution: Distribution) -> McstatError:
    return McstatError(f"The moments of {distribution!r} cannot be computed accurately. Estimate them from draws.")


def _knots(distribution: Distribution, depths: Any, upper: bool) -> Any:
    """The points that leave exp(−depth)/2 in one tail, along a new first axis."""
    log_tail = (-LOG_2 - depths).reshape((-1,) + (1,) * len(distribution.shape))
    log_rest = np.log1p(-np.exp(log_tail))
    knots = distribution._quantile(*((log_rest, log_tail) if upper else (log_tail, log_rest)))
    return np.broadcast_to(knots, depths.shape + distribution.shape)


def _by_summing(distribution: Distribution) -> tuple[Any, Any]:
    depth = np.array([min(60.0, _DEPTHS[distribution._has_exact_tails])])
    first, last = (_knots(distribution, depth, upper)[0] for upper in (False, True))
    count = np.max(last - first, initial=0) + 1
    if not count * first.size <= _MOST_TERMS:
        raise _refusal(distribution)
    offsets = np.arange(count).reshape((-1,) + (1,) * first.ndim)
    chances = np.exp(distribution.logpdf(first + offsets))
    chances /= np.sum(chances, axis=0)
    mean = np.sum(chances * offsets, axis=0)
    terms = chances * np.square(offsets - mean)
    variance = np.sum(terms, axis=0)
    # A tail that is cut off while it still adds to the variance is too heavy to be summed.
    if np.any(np.exp(-depth[0]) * np.square(last - first) > _TOLERANCE * np.maximum(variance, 1)):
        raise _refusal(distribution)
    return first + mean, variance


def _panel_integrals(distribution: Distribution, knots: Any, centre: Any, upper: bool) -> Any:
    """∫ tail and ∫ 2|x − centre| · tail between neighbouring knots, by the tanh-sinh rule."""
    log_tail = distribution.logsf if upper else distribution.logcdf
    widths = np.diff(knots, axis=0)
    sums, previous = np.zeros((2, *widths.shape)), None
    for step in _STEPS:
        for t in np.arange(-3, 3.001, step) if previous is None else np.arange(step - 3, 3, 2 * step):
            share = 1 / (1 + math.exp(-math.pi * math.sinh(t)))
            x = knots[:-1] + share * widths
            weighted = np.exp(log_tail(x)) * abs(widths) * (math.pi * math.cosh(t) * share * (1 - share))
            sums += [weighted, 2 * abs(x - centre) * weighted]
        panels = step * sums
        if previous is not None:
            error, total = np.sum(abs(panels - previous), axis=1), np.sum(panels, axis=1)
            if not np.any(error > (_TOLERANCE if step == _STEPS[-1] else 0.01 * _TOLERANCE) * total):
                return panels
        previous = panels
    raise _refusal(distribution)


def _one_side(distribution: Distribution, centre: Any, upper: bool) -> Any:
    """E|X − centre| and E(X − centre)², counting only the values on one side."""
    depths = np.concatenate([[0, 0.25, 0.5, 1], np.arange(2, _DEPTHS[distribution._has_exact_tails] + 1, 2)])
    knots = _knots(distribution, depths, upper)
    panels = _panel_integrals(distribution, knots, centre, upper)
    total, last = np.sum(panels, axis=1), panels[:, -1]
    # In a power-law tail the panels form a geometric series, which gives the rest or shows that it diverges.
    ratio, earlier_ratio = last / panels[:, -2], panels[:, -2] / panels[:, -3]
    is_geometric = abs(ratio - earlier_ratio) < _TOLERANCE * np.maximum(abs(1 - ratio), 1e-3)
    rest = np.where(ratio < 1 - 1e-9, last * ratio / (1 - ratio), np.inf)
    is_complete = (last <= 1e-3 * _TOLERANCE * total) & (total < np.inf)
    is_small = (rest <= _TOLERANCE * total) & (total < np.inf)
    is_bounded = np.isfinite(distribution._ends()[upper])
    overflows = ~is_bounded & ~(np.isfinite(total) & (abs(knots[-1]) < _HUGE))
    if not np.all(is_complete | is_small | overflows | (is_geometric & ~is_bounded)):
        raise _refusal(distribution)
    return np.where(overflows, np.inf, np.where(is_complete, total, total + rest))


def numerical_moments(distribution: Distribution) -> tuple[Any, Any]:
    """For a continuous distribution, E X = m + ∫ₘ P(X > x) dx − ∫ᵐ P(X ≤ x) dx about the median m.

    Unlike a density, these integrands are bounded, and they count atoms too.
    """
    distribution._require_valid()
    if distribution.discrete:
        return _by_summing(distribution)
    median = _knots(distribution, np.zeros(1), upper=True)[0]
    below, above = (_one_side(distribution, median, upper) for upper in (False, True))
    shift = above[0] - below[0]
    return median + shift, np.where(np.isinf(shift), np.inf, above[1] + below[1] - shift**2)
