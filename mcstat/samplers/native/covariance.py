"""Running means and sums of squares (Welford, 1962) over two overlapping windows."""

import numpy as np

from mcstat._engine.native import Floats, Struct, jit, shifted, vectors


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
