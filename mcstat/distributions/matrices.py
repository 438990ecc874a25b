"""Distributions of covariance and correlation matrices."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy import special

from mcstat._arguments import whole_number
from mcstat._engine import cholesky_or_nan, solve_lower
from mcstat.distributions._checks import (
    MATRIX,
    POSITIVE,
    Check,
    above,
    all_hold,
    positive_definite,
    unit_diagonal,
)
from mcstat.distributions._family import Family
from mcstat.distributions._values import LOG_2, LOG_PI, Shape, diagonal, shown, transposed
from mcstat.distributions.supports import CorrelationMatrix, CovarianceMatrix, Support
from mcstat.distributions.supports.matrices import correlation_from_partials


def _half_log_determinant(factor: Any) -> Any:
    return np.sum(np.log(diagonal(factor)), axis=-1)


def _outer_diagonal(matrix: Any) -> Any:
    return diagonal(matrix)[..., :, None] * diagonal(matrix)[..., None, :]


class _OfMatrices(Family):
    def _data_checks(self, x: Any) -> list[Check]:
        return positive_definite(x, cholesky_or_nan(x))

    def _inside(self, x: Any) -> Any:
        return all_hold(self._data_checks(x))


class _WishartLike(_OfMatrices):
    _rules: ClassVar = {"df": POSITIVE, "scale": MATRIX}
    df: Any
    scale: Any

    @property
    def support(self) -> Support:
        return CovarianceMatrix(self._event[0], batch=self._batch)

    @functools.cached_property
    def _factor(self) -> Any:
        return cholesky_or_nan(self.scale)

    def _find_event(self) -> Shape:
        return self.scale.shape[-2:]

    def _joint_checks(self) -> Iterator[tuple[str, list[Check]]]:
        yield "df", [above(self.df, self._event[0] - 1)]
        yield "scale", positive_definite(self.scale, self._factor)

    def _log_density(self, factor: Any, top: Any, bottom: Any) -> Any:
        """Both densities are ∝ |M|^(df/2) exp(−tr M/2) |x|^(−(n+1)/2), where M = AAᵀ and A = bottom⁻¹ top."""
        n, df = self._event[0], self.df
        log_gammas = np.sum(special.gammaln(0.5 * (df[..., None] - np.arange(n))), axis=-1)
        constant = log_gammas + 0.5 * n * LOG_2 * df + 0.25 * n * (n - 1) * LOG_PI
        trace = np.sum(np.square(solve_lower(bottom, top)), axis=(-2, -1))
        log_ratio = _half_log_determinant(top) - _half_log_determinant(bottom)
        return df * log_ratio - (n + 1) * _half_log_determinant(factor) - 0.5 * trace - constant

    def _bartlett(self, rng: np.random.Generator, size: Shape) -> Any:
        """The Cholesky factor of a draw from Wishart(df, identity)."""
        n = self._event[0]
        lengths = np.sqrt(rng.chisquare(self.df[..., None] - np.arange(n), (*size, n)))
        return np.tril(rng.standard_normal((*size, n, n)), -1) + lengths[..., None] * np.eye(n)


class Wishart(_WishartLike):
    """The sum of xxᵀ over `df` draws x from MultivariateNormal(0, scale). Its mean is df · scale."""

    def __init__(self, df: Any, scale: Any) -> None:
        self._store(df=df, scale=scale)

    def _logpdf(self, x: Any) -> Any:
        factor = cholesky_or_nan(x)
        return self._log_density(factor, top=factor, bottom=self._factor)

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        root = self._factor @ self._bartlett(rng, size)
        return root @ transposed(root)

    def _moments(self) -> tuple[Any, Any]:
        df = self.df[..., None, None]
        return df * self.scale, df * (np.square(self.scale) + _outer_diagonal(self.scale))


class InverseWishart(_WishartLike):
    """The inverse of Wishart(df, scale⁻¹). For n by n matrices its mean is scale/(df − n − 1)."""

    def __init__(self, df: Any, scale: Any) -> None:
        self._store(df=df, scale=scale)

    def _logpdf(self, x: Any) -> Any:
        factor = cholesky_or_nan(x)
        return self._log_density(factor, top=self._factor, bottom=factor)

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        root = solve_lower(self._bartlett(rng, size), transposed(self._factor))
        return transposed(root) @ root

    def _moments(self) -> tuple[Any, Any]:
        spare = self.df[..., None, None] - self._event[0]
        divergent = np.where(np.eye(self._event[0], dtype=bool), np.inf, np.nan)
        products = (spare + 1) * np.square(self.scale) + (spare - 1) * _outer_diagonal(self.scale)
        variance = np.where(spare > 3, products / (spare * (spare - 1) ** 2 * (spare - 3)), np.inf)
        return np.where(spare > 1, self.scale / (spare - 1), divergent), np.where(spare > 1, variance, divergent)


class LKJ(_OfMatrices):
    """The density ∝ det(x)^(concentration − 1) on n by n correlation matrices; uniform at 1.

    Lewandowski, Kurowicka and Joe (2009). The partial correlations are independent betas on (−1, 1).
    """

    _rules: ClassVar = {"concentration": POSITIVE}
    n: int
    concentration: Any

    def __init__(self, n: int, concentration: Any = 1.0) -> None:
        vars(self)["n"] = whole_number("The size n of LKJ", n)
        self._store(concentration=concentration)

    def __repr__(self) -> str:
        return f"LKJ(n={self.n}, concentration={shown(self.concentration)})"

    @property
    def support(self) -> Support:
        return CorrelationMatrix(self.n, batch=self._batch)

    def _find_event(self) -> Shape:
        return (self.n, self.n)

    def _data_checks(self, x: Any) -> list[Check]:
        return [unit_diagonal(x), *super()._data_checks(x)]

    def _beta_shapes(self, columns: Any) -> Any:
        return self.concentration[..., None] + 0.5 * (self.n - 2 - columns)

    def _logpdf(self, x: Any) -> Any:
        # ∫(1 − z²)^(b − 1) dz = B(1/2, b), once for each partial correlation in a column.
        columns = np.arange(self.n - 1)
        constant = np.sum((self.n - 1 - columns) * special.betaln(0.5, self._beta_shapes(columns)), axis=-1)
        return 2 * (self.concentration - 1) * _half_log_determinant(cholesky_or_nan(x)) - constant

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        shapes = self._beta_shapes(np.tril_indices(self.n, -1)[1])
        shares = np.clip(rng.beta(shapes, shapes, size + shapes.shape[-1:]), 2.0**-53, 1 - 2.0**-53)
        return correlation_from_partials(2 * shares - 1, np.log(4 * shares * (1 - shares)), self.n)

    def _moments(self) -> tuple[Any, Any]:
        identity = np.eye(self.n)
        return identity, (1 - identity) / (2 * self.concentration[..., None, None] + self.n - 1)
