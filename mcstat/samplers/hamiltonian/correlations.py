"""Fitting a correlated metric to warm-up's draws and gradients, and deciding whether it pays.

The fit is that of Seyboldt, Carlson and Carpenter (arXiv:2603.18845): the covariance Σ that solves
Σ·Cov(g)·Σ = Cov(x). It is exact for a normal target once there are more points
than dimensions, wherever they lie. The choice between it and a diagonal metric is made on points held out
from the fit, and by counts of operations, so that a seed still fixes the draws.
"""

from typing import NamedTuple

import numpy as np

from mcstat._engine.native import Floats

_RIDGE = 1e-5
_LEAST_GAIN = 1.15
# Few points leave noise in the stretches, so that only the clear ones are worth keeping.
_CLEAR, _FAINT = 2**0.5, 1.1


class Fit(NamedTuple):
    scales: Floats
    directions: Floats
    stretches: Floats


def _centred(points: Floats) -> Floats:
    return points - points.sum(axis=0) / len(points)


def _diagonal_fit(x: Floats, g: Floats, otherwise: Floats) -> Floats:
    scales = np.sqrt(np.sqrt((x * x).sum(axis=0)) / np.sqrt((g * g).sum(axis=0)))
    return np.where(np.isfinite(scales) & (scales > 0), scales, otherwise)


def _outstanding(points: Floats) -> Floats:
    """The principal directions that rise above the bulk of the spectrum, as columns; always the first."""
    count, size = points.shape
    variances, vectors = np.linalg.eigh(points @ points.T)
    # Pure noise reaches (1 + √(count / size))² times its typical variance (Marchenko and Pastur, 1967).
    edge = 2 * np.median(variances) * (1 + np.sqrt(count / size)) ** 2
    kept = np.clip(np.sum(variances > edge), 1, max(1, count // 4))
    return points.T @ vectors[:, -kept:]


def _subspace(x: Floats, g: Floats) -> Floats:
    """An orthonormal basis for the widest and the stiffest directions."""
    return np.linalg.qr(np.hstack([_outstanding(x), _outstanding(g)]))[0]


def fit(positions: Floats, gradients: Floats, fallback_scales: Floats) -> Fit:
    """Raises LinAlgError if the points are degenerate."""
    x, g = _centred(positions), _centred(gradients)
    count, size = x.shape
    # A coordinate in which either does not vary tells nothing, and keeps its scale.
    varies = x.any(axis=0) & g.any(axis=0)
    x, g = x * varies, g * varies
    scales = _diagonal_fit(x, g, fallback_scales)
    basis = None
    if count <= size + 2:
        # Too few points to fit every direction. Fit the outstanding ones, and the diagonal to what remains.
        basis = _subspace(x / scales, g * scales)
        x_left, g_left = (each - each @ basis @ basis.T for each in (x / scales, g * scales))
        scales = _diagonal_fit(x_left * scales, g_left / scales, scales)
        basis = _subspace(x / scales, g * scales)
    x, g = (x / scales, g * scales) if basis is None else (x / scales @ basis, g * scales @ basis)
    # With A = R_A·R_Aᵀ and B = R_B·R_Bᵀ, and the SVD R_Bᵀ·R_A = P·s·Wᵀ, the solution of S·B·S = A is K·Kᵀ for
    # K = R_A·W·s^(−½). Matrix square roots would multiply two badly conditioned matrices.
    root_x, root_g = np.linalg.cholesky(np.stack([x.T @ x, g.T @ g]) + _RIDGE * np.eye(x.shape[1]))
    _, singular, right = np.linalg.svd(root_g.T @ root_x)
    directions, stretches, _ = np.linalg.svd(root_x @ right.T / np.sqrt(singular))
    if basis is None and size > 2:
        # One wide direction inflates all the scales. Undoing that leaves most directions with nothing to do.
        typical = stretches[size // 2]
        scales, stretches = scales * typical, stretches / typical
    strengths = abs(np.log(stretches))
    if not np.isfinite(strengths).all():
        raise np.linalg.LinAlgError
    kept = strengths > np.log(_FAINT if count > 8 * size else _CLEAR)
    return Fit(scales, (directions[:, kept] if basis is None else basis @ directions[:, kept]).T, stretches[kept])


def _stretched(vectors: Floats, metric: Fit, power: int) -> Floats:
    """Each row times L⁻¹ (power −1, for displacements) or Lᵀ (power 1, for gradients)."""
    vectors = vectors * metric.scales**power
    if not len(metric.stretches):
        return vectors
    return vectors + (vectors @ metric.directions.T * (metric.stretches**power - 1)) @ metric.directions


def difficulty(metric: Fit, positions: Floats, gradients: Floats, axes: Floats | None = None) -> float:
    """The leapfrog steps needed per effective draw, up to a constant.

    For a normal target that is (Σ (σ_max / σ_i)⁴)^¼ (Langmore et al., arXiv:1905.09813): the widest direction
    sets the length of a trajectory, and the narrow ones its step. The σ_i⁻² are the eigenvalues of Cov(g).
    The rows of `axes` are displacements of one standard deviation, which a slow chain may not have covered.
    """
    z, force = _stretched(_centred(positions), metric, -1), _stretched(_centred(gradients), metric, 1)
    spread, stiffness = ((a @ a.T if len(a) < a.shape[1] else a.T @ a) / len(a) for a in (z, force))
    widest = np.linalg.eigvalsh(spread)[-1]
    if axes is not None:
        widest = max(widest, (_stretched(axes, metric, -1) ** 2).sum(axis=1).max())
    return float(np.sqrt(widest * np.sqrt((stiffness * stiffness).sum())))


def pays(positions: Floats, gradients: Floats, scales: Floats, step_cost: float) -> bool:
    """Whether a correlated metric saves more steps than it costs, on the newest third of the points."""
    count, size = positions.shape
    split = 2 * count // 3
    older, held_out = (positions[:split], gradients[:split]), (positions[split:], gradients[split:])
    correlated = fit(*older, scales)
    rank = len(correlated.stretches)
    if rank == 0:
        return False
    diagonal = Fit(_diagonal_fit(_centred(older[0]), _centred(older[1]), scales), np.empty((0, size)), np.empty(0))
    x, g = _centred(held_out[0]) / correlated.scales, _centred(held_out[1]) * correlated.scales
    spread, slope = (np.linalg.norm(each @ correlated.directions.T, axis=0) for each in (x, g))
    axes = np.sqrt(spread / slope)[:, None] * correlated.directions * correlated.scales
    gain = difficulty(diagonal, *held_out, axes) / difficulty(correlated, *held_out, axes)
    return gain > _LEAST_GAIN * (1 + rank * (60 + size) / step_cost)
