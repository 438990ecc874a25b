"""Gradients at points where a careless chain rule gives NaN or counts something twice."""

import numpy as np
import pytest
from scipy import special

from mcstat._engine import cholesky_or_nan, logsumexp, solve_lower
from tests.engine.tapes import taped, taped_gradient

NAN, INF = np.nan, np.inf
ROWS = np.array([[1.0, 2.0], [NAN, INF], [3.0, 5.0]])
KEPT = np.array([True, False, True])
SQUARED_GAPS = np.array([[0.0, 0.0], [1.0, 3.0]])


def _distances(x):
    gaps = x.reshape(2, 1, 2) - x.reshape(1, 2, 2)
    return np.sqrt(np.einsum("ijk,ijk->ij", gaps, gaps))


CASES = {
    "log in the unselected branch": (lambda x: np.where(x > 0, np.log(x), x), [-1, 0, 2], [1, 1, 0.5]),
    "root in the unselected branch": (lambda x: np.where(x <= 0, 0, np.sqrt(x)), [-1, 0, 4], [0, 0, 0.25]),
    "overflow in the unselected branch": (lambda x: np.where(x < 9, np.exp(x) ** 2, x), [0, 999], [2, 1]),
    "division in the unselected branch": (
        lambda x: np.where(x[1:], x[0] / x[1:], 0),
        [4, 0, 2],
        [0.5, 0, -1],
    ),
    "scalar condition": (lambda x: np.where(x[0] > 0, np.log(x) * x[0], x), [-1, -2], [1, 1]),
    "missing data": (lambda x: np.where(KEPT, (ROWS[:, 0] - x[0]) ** 2 * x[1], 0), [0, 1], [-8, 10]),
    "missing data, masked": (lambda x: special.gammaln(ROWS[:, 0] * x[0])[KEPT][0], [1], [-np.euler_gamma]),
    "missing rows": (lambda x: np.where(KEPT, ROWS @ x, 0), [1, 1], [4, 7]),
    "missing columns": (lambda x: (x @ ROWS.T)[KEPT] ** 2, [1, 1], [54, 92]),
    "missing rows, both sides traced": (lambda x: ((ROWS * x[0]) @ x)[KEPT], [1, 1], [15, 7]),
    "missing right-hand side": (lambda x: np.linalg.solve(np.diag(x), ROWS.T)[:, KEPT], [1, 1], [-4, -7]),
    "missing column, triangular": (lambda x: solve_lower(np.diag(x), ROWS.T)[:, KEPT], [1, 1], [-4, -7]),
    "unselected factor": (
        lambda x: np.where(x > 0, cholesky_or_nan(x[:, None, None])[:, 0, 0], 0),
        [4, -1],
        [0.25, 0],
    ),
    "unselected determinant": (lambda x: np.linalg.slogdet(x[:, None, None])[1][0], [4, 0], [0.25, 0]),
    "repeated indices": (lambda x: x[[0, 2, 0, 0]] * [1, 2, 3, 4], [1, 1, 1], [8, 0, 2]),
    "repeated computed indices": (lambda x: x[x.astype(int)], [1, 1, -2], [0, 3, 0]),
    "overlapping slices": (lambda x: x[1:] + x[:-1] + x[1], [1, 1, 1], [1, 4, 1]),
    "xlogy of zeros": (lambda x: special.xlogy([0, 2], x), [0, 4], [0, 0.5]),
    "xlogy with a traced zero": (lambda x: special.xlogy(x[0], x[1]), [0, np.e], [1, 0]),
    "xlogy of traced zeros": (lambda x: special.xlogy(x[0], x[1]), [0, 0], [0, 0]),
    "xlog1py at the edge": (lambda x: special.xlog1py([0, 2], -x), [1, 0.5], [0, -4]),
    "power of zero": (lambda x: np.array([0.0, np.e]) ** x[0] + x[1] ** x[0], [2, 0], [np.e**2, 0]),
    "zero distance": (lambda x: np.sqrt((x[:, None] - x) ** 2), [1, 3], [-2, 2]),
    "zero norm": (np.linalg.norm, [0, 0], [0, 0]),
    "zero distance from einsum": (_distances, [0, 0, 3, 4], [-1.2, -1.6, 1.2, 1.6]),
    "zero distance from a product": (lambda x: np.sqrt(SQUARED_GAPS @ x), [1, 1], [0.25, 0.75]),
    "zero distance, transposed": (lambda x: np.sqrt(x @ SQUARED_GAPS.T), [1, 1], [0.25, 0.75]),
    "zero distance over a scale": (lambda x: np.sqrt(SQUARED_GAPS[:, 0] / x[0]), [1], [-0.5]),
    "product with a zero": (np.prod, [2, 0, 3], [0, 6, 0]),
    "product with two zeros": (np.prod, [2, 0, 0], [0, 0, 0]),
    "running product with a zero": (np.cumprod, [2, 0, 3], [1, 8, 0]),
    "tie in max": (np.max, [3, 1, 3], [0.5, 0, 0.5]),
    "tie in min": (lambda x: x.reshape(2, 2).min(axis=0), [1, 2, 1, 3], [0.5, 1, 0.5, 0]),
    "tie in maximum": (lambda x: np.maximum(x, x[::-1]) + np.minimum(x, x), [1, 1], [2, 2]),
    "impossible component": (lambda x: logsumexp(x + np.array([0, -INF, 0])), [1, 1, 1], [0.5, 0, 0.5]),
    "impossible row": (lambda x: logsumexp(logsumexp(x + np.array([[0], [-INF]]), 1)), [1] * 4, [0.25] * 4),
    "impossible pair": (lambda x: np.logaddexp(np.logaddexp(x[0] - INF, -INF), x[1]), [1, 1], [0, 1]),
    "no dependence": (lambda x: np.floor(x) + 1, [1.5, 2.5], [0, 0]),
}


@pytest.mark.parametrize(("function", "point", "expected"), CASES.values(), ids=CASES)
def test_gradient(function, point, expected):
    gradient = taped_gradient(lambda x: np.sum(function(x)), np.linspace(0.3, 0.7, len(point)))
    np.testing.assert_allclose(gradient(point), expected, rtol=1e-14, atol=1e-15)


def test_zero_times_log_of_zero_is_nan_but_xlogy_is_zero():
    def function(x):
        return [0 * np.log(x), x * np.log(x), np.sum(np.zeros(2) * np.log(x)), special.xlogy(x, x)]

    np.testing.assert_array_equal(taped(function, [2, 3])([0, 1]), [NAN, 0, NAN, 0, NAN, 0, 0])
