"""Learning a covariance in warm-up, from running sums of squares (Welford, 1962) over two overlapping windows."""

import math

import numpy as np

from mcstat._engine.native import Floats, Struct, jit, shifted, vectors
from mcstat.samplers.native.coordinates import WIDEST

LARGEST_DENSE = 100


class Scatter(Struct):
    """Every point enters both windows. The recent one replaces the other from time to time, and starts anew.

    `products` holds the sums of products of deviations: the lower triangle of a matrix, or just its diagonal.
    """

    entries: int
    count: int
    mean: Floats
    products: Floats
    recent_count: int
    recent_mean: Floats
    recent_products: Floats

    def __init__(self, size: int, shape: tuple[int, ...]) -> None:
        means, products = np.zeros((2, size)), np.zeros((2, *shape))
        super().__init__(
            entries=products[0].size,
            mean=means[0],
            products=products[0],
            recent_mean=means[1],
            recent_products=products[1],
        )


@jit
def _update(
    mean: Floats, products: Floats, count: int, point: Floats, deviation: Floats, size: int, is_dense: int
) -> None:
    weight = (count - 1.0) / count
    for i in range(size):
        deviation[i] = point[i] - mean[i]
        mean[i] += deviation[i] / count
        if is_dense:
            vectors.add_scaled(shifted(products, i * size), weight * deviation[i], deviation, i + 1)
        else:
            products[i] += weight * deviation[i] * deviation[i]


@jit
def add_point(scatter: Scatter, point: Floats, scratch: Floats, size: int, is_dense: int) -> None:
    scatter.count += 1
    scatter.recent_count += 1
    _update(scatter.mean, scatter.products, scatter.count, point, scratch, size, is_dense)
    _update(scatter.recent_mean, scatter.recent_products, scatter.recent_count, point, scratch, size, is_dense)


@jit
def swap_in(scatter: Scatter, size: int) -> None:
    scatter.count, scatter.recent_count = scatter.recent_count, 0
    vectors.copy(scatter.mean, scatter.recent_mean, size)
    vectors.copy(scatter.products, scatter.recent_products, scatter.entries)
    vectors.fill(scatter.recent_mean, 0.0, size)
    vectors.fill(scatter.recent_products, 0.0, scatter.entries)


class Estimate(Struct):
    """The part of a kernel's tuning that holds a covariance, fixed or being learned."""

    factor: Floats
    """The lower Cholesky factor, or a vector of standard deviations."""
    guess: Floats
    """The covariance so far, toward which the next estimate is shrunk."""
    scatter: Scatter
    points: int
    is_final: bool

    def __init__(self, covariance: Floats, is_learned: bool) -> None:
        factor = np.linalg.cholesky(covariance) if covariance.ndim == 2 else np.sqrt(covariance)
        guess = covariance.copy() if is_learned else np.zeros(0)
        super().__init__(factor=np.ascontiguousarray(factor), guess=guess, scatter=Scatter(len(factor), guess.shape))


class Learner(Struct):
    """The settings and scratch arrays with which an `Estimate` is learned."""

    estimate: Estimate
    size: int
    is_dense: bool
    efficiency: float
    """Effective draws per point."""
    least_window: int
    period: int
    """Points between refits."""
    deviation: Floats
    blend: Floats
    new_factor: Floats

    def __init__(self, estimate: Estimate, *, efficiency: float, least_window: int, period: int) -> None:
        super().__init__(
            estimate=estimate,
            size=len(estimate.factor),
            is_dense=estimate.factor.ndim == 2,
            efficiency=min(efficiency, 1.0),
            least_window=max(least_window, 5),
            period=max(period, 1),
            deviation=np.zeros(len(estimate.factor)),
            blend=np.zeros_like(estimate.guess),
            new_factor=np.zeros_like(estimate.guess),
        )


@jit
def _refit(learner: Learner) -> None:
    """Blend the draws' covariance with the guess, which counts as one effective draw per dimension."""
    estimate, scatter, size = learner.estimate, learner.estimate.scatter, learner.size
    effective_draws = scatter.count * learner.efficiency
    weight = effective_draws / (effective_draws + (size if learner.is_dense else 2))
    for i in range(scatter.entries):
        learner.blend[i] = weight * scatter.products[i] / scatter.count + (1.0 - weight) * estimate.guess[i]
    if not learner.is_dense:
        for i in range(size):
            estimate.factor[i] = min(math.sqrt(learner.blend[i]), WIDEST)
    elif vectors.cholesky(learner.new_factor, learner.blend, size):
        vectors.copy(estimate.factor, learner.new_factor, scatter.entries)


@jit
def learn_covariance(learner: Learner, point: Floats, is_last: bool) -> bool:
    """The estimate rests on the latest two windows, which grow, so that early draws are forgotten.

    Returns whether a window has ended.
    """
    estimate, scatter = learner.estimate, learner.estimate.scatter
    estimate.points += 1
    estimate.is_final = is_last
    add_point(scatter, point, learner.deviation, learner.size, learner.is_dense)
    window_ends = scatter.recent_count >= max(estimate.points // 3, learner.least_window) and not is_last
    if window_ends or is_last or estimate.points % learner.period == 0:
        _refit(learner)
    if window_ends:
        vectors.copy(estimate.guess, learner.blend, scatter.entries)
        swap_in(scatter, learner.size)
    return window_ends
