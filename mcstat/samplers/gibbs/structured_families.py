"""Conjugate families on simplices and on covariance matrices. See `families` for the conventions."""

from typing import Any

import numpy as np

from mcstat._engine import cholesky_or_nan, require_positive, solve_lower
from mcstat.distributions import Beta, Distribution, InverseWishart, Wishart
from mcstat.samplers.gibbs.families import Family, Noise


class Dirichlets(Family):
    name = "Dirichlet"

    def __init__(self, size: int, length: int) -> None:
        super().__init__(size)
        self._length = length
        self.noise = Noise(gammas=size)

    def _normalised(self, vector: Any) -> Any:
        rows = vector.reshape(-1, self._length)
        return (rows / rows.sum(axis=1, keepdims=True)).reshape(-1)

    def fit(self, x: Any, gradient: Any) -> tuple[Any, Any]:
        # Only the gradient within the simplex means anything: x·(g − Σ x·g) = (α − 1) − x·Σ(α − 1).
        x, gradient = x.reshape(2, -1, self._length), gradient.reshape(2, -1, self._length)
        h = x * (gradient - np.sum(x * gradient, axis=-1, keepdims=True))
        step = x[1] - x[0]
        total = np.sum((h[0] - h[1]) * step, axis=-1, keepdims=True) / np.sum(step * step, axis=-1, keepdims=True)
        concentration = (h[0] + total * x[0] + 1).reshape(-1)
        require_positive(concentration)
        return concentration, False

    def draw(self, fit: Any, noise: Noise, low: Any, high: Any) -> Any:
        return self._normalised(noise.gammas)

    def log_density(self, fit: Any, x: Any) -> Any:
        return np.sum((fit - 1) * np.log(x))

    def typical(self, fit: Any) -> Any:
        return self._normalised(fit)

    def marginals(self, fit: Any) -> Distribution:
        return Beta(fit, fit / self._normalised(fit) - fit)


def _inverse(matrices: Any) -> Any:
    root = solve_lower(cholesky_or_nan(matrices), np.eye(matrices.shape[-1]))
    return root.mT @ root


class Wisharts(Family):
    """W, the matrix or else its inverse, has the log density a·log|W| − ½·tr(B·W) with respect to the matrix.

    The fit is the shapes (df − i)/2 of Bartlett's decomposition, then the Cholesky factor of B.
    """

    def __init__(self, size: int, length: int, is_inverse: bool) -> None:
        super().__init__(size)
        self._n, self._is_inverse = length, is_inverse
        self.name = "inverse Wishart" if is_inverse else "Wishart"
        self.noise = Noise(gammas=size // length, normals=size)
        self._df_less_2a = -(length + 1) if is_inverse else length + 1

    def _matrices(self, vector: Any, *leading: int) -> Any:
        return vector.reshape(*leading, -1, self._n, self._n)

    def _parts(self, fit: Any) -> tuple[Any, Any]:
        """The degrees of freedom and the factors of B."""
        return 2 * fit[: self.noise.gammas : self._n], self._matrices(fit[self.noise.gammas :])

    def probes(self, centre: Any) -> list[Any]:
        """Growing the logarithms of the factor's diagonal, which come first, keeps the scale of the rest."""
        per_matrix = self._n * (self._n + 1) // 2
        return [centre, centre + 0.5 * (np.arange(centre.size) % per_matrix < self._n)]

    def fit(self, x: Any, gradient: Any) -> tuple[Any, Any]:
        x, gradient = self._matrices(x, 2), self._matrices(gradient, 2)
        gradient = 0.5 * (gradient + gradient.mT)
        # In both cases h = a·t − ½·B.
        t, h = (x, -(x @ gradient @ x)) if self._is_inverse else (_inverse(x), gradient)
        step = t[1] - t[0]
        a = np.sum((h[1] - h[0]) * step, axis=(1, 2)) / np.sum(step * step, axis=(1, 2))
        factor = cholesky_or_nan(2 * (a[:, None, None] * t[0] - h[0]))
        shapes = 0.5 * ((2 * a + self._df_less_2a)[:, None] - np.arange(self._n)).reshape(-1)
        require_positive(shapes)
        require_positive(np.diagonal(factor, axis1=1, axis2=2))
        return np.concatenate([shapes, factor.reshape(-1)]), False

    def draw(self, fit: Any, noise: Noise, low: Any, high: Any) -> Any:
        """With B = L·Lᵀ and Bartlett's triangular A, W = L⁻ᵀ·A·Aᵀ·L⁻¹."""
        n, factor = self._n, self._parts(fit)[1]
        diagonal = np.sqrt(2 * noise.gammas).reshape(-1, n, 1) * np.eye(n)
        bartlett = diagonal + self._matrices(noise.normals) * np.tri(n, k=-1)
        root = solve_lower(bartlett, factor.mT) if self._is_inverse else bartlett.mT @ solve_lower(factor, np.eye(n))
        return (root.mT @ root).reshape(-1)

    def log_density(self, fit: Any, x: Any) -> Any:
        df, factor = self._parts(fit)
        w = _inverse(self._matrices(x)) if self._is_inverse else self._matrices(x)
        log_determinant = 2 * np.sum(np.log(np.diagonal(cholesky_or_nan(w), axis1=1, axis2=2)), axis=1)
        return 0.5 * (np.sum((df - self._df_less_2a) * log_determinant) - np.sum((factor @ factor.mT) * w))

    def marginals(self, fit: Any) -> Distribution:
        df, factor = self._parts(fit)
        b = factor @ factor.mT
        return InverseWishart(df, b) if self._is_inverse else Wishart(df, _inverse(b))
