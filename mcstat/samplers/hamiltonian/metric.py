"""The metric as a change of coordinates x = L·z, under which the target looks standard normal.

L = D·(I + U·(Λ^½ − I)·Uᵀ), with D diagonal and orthonormal directions U. With no directions it is diagonal,
and with as many as there are dimensions it is any covariance. So one integrator serves all metrics.
"""

import numpy as np

from mcstat._engine.native import Floats, Struct, jit, shifted, vectors


class Metric(Struct):
    scales: Floats
    rank: int
    directions: Floats
    stretches: Floats
    """Λ^½: the standard deviation along each direction, after dividing by the scales."""

    def __init__(self, size: int, most_directions: int) -> None:
        directions = np.zeros((most_directions, size))
        super().__init__(scales=np.ones(size), directions=directions, stretches=np.ones(most_directions))

    def assign(self, scales: Floats, directions: Floats, stretches: Floats) -> None:
        self.rank = rank = len(stretches)
        self.scales[:], self.directions[:rank], self.stretches[:rank] = scales, directions, stretches


def from_covariance(covariance: Floats) -> Metric:
    size = len(covariance)
    metric = Metric(size, size if covariance.ndim == 2 else 0)
    if covariance.ndim == 1:
        metric.scales[:] = np.sqrt(covariance)
    else:
        scales = np.sqrt(covariance.diagonal())
        variances, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
        metric.assign(scales, directions.T, np.sqrt(variances))
    return metric


def to_covariance(scales: Floats, directions: Floats, stretches: Floats) -> Floats:
    """L·Lᵀ; just the variances if there are no directions."""
    if not len(stretches):
        return scales**2
    return (np.eye(len(scales)) + (directions.T * (stretches**2 - 1)) @ directions) * np.outer(scales, scales)


@jit
def _stretch(metric: Metric, out: Floats, vector: Floats, size: int) -> None:
    """Add U·(Λ^½ − I)·Uᵀ·vector to `out`."""
    for k in range(metric.rank):
        direction = shifted(metric.directions, k * size)
        along = vectors.dot(direction, vector, size)
        vectors.add_scaled(out, (metric.stretches[k] - 1.0) * along, direction, size)


@jit
def move(metric: Metric, position: Floats, time: float, velocity: Floats, scratch: Floats, size: int) -> None:
    """x ← x + time·L·v."""
    scales = metric.scales
    if metric.rank:
        vectors.copy(scratch, velocity, size)
        _stretch(metric, scratch, velocity, size)
        velocity = scratch
    for i in range(size):
        position[i] += time * scales[i] * velocity[i]


@jit
def whiten_gradient(metric: Metric, force: Floats, gradient: Floats, scratch: Floats, size: int) -> None:
    """force ← Lᵀ·gradient, the gradient in z."""
    scales = metric.scales
    for i in range(size):
        force[i] = scales[i] * gradient[i]
    if metric.rank:
        vectors.copy(scratch, force, size)
        _stretch(metric, force, scratch, size)
