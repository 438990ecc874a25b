"""Running a function from its tape alone, with no way back to Python that could hide a fault."""

import numpy as np

from mcstat._engine import Evaluator, Function, Obstacle
from mcstat._engine.record import record


class LeftTheTape(Exception):
    pass


def _refuse(point):
    raise LeftTheTape


def flat(result):
    """All the numbers in a result, as one vector."""
    parts = result if isinstance(result, list | tuple) else [result]
    return np.concatenate([np.zeros(0), *(np.ravel(part) for part in parts)])


def in_numpy(function, point):
    with np.errstate(all="ignore"):
        return flat(function(np.array(point, dtype=float)))


def _evaluator(function, point, differentiate):
    point = np.array(point, dtype=float)
    path = record(lambda x: flat(function(x)), point, differentiate)
    assert not isinstance(path, Obstacle), str(path)
    size = in_numpy(function, point).size
    return Evaluator(Function(_refuse, point.size, size, differentiate, paths=(path,)))


def taped(function, point):
    """The function as recorded at one point. It raises LeftTheTape where that tape does not apply."""
    evaluator = _evaluator(function, point, False)
    return lambda other: evaluator(np.array(other, dtype=float))[0]


def taped_gradient(function, point):
    evaluator = _evaluator(function, point, True)
    return lambda other: evaluator(np.array(other, dtype=float), True)[1]


def weighted(function):
    """A scalar that depends on every element of the result, each with another weight."""

    def scalar(x):
        values = flat(function(x))
        return np.sum(values * np.cos(np.arange(values.size)))

    return scalar


def slope(function, point, direction, step=1e-4):
    """The directional derivative, by a central difference of fourth order."""
    at = {k: in_numpy(function, point + k * step * direction)[0] for k in (-2, -1, 1, 2)}
    return (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12 * step)


def assert_like_numpy(function, recorded_at, *others):
    """Values and gradients, at the recorded point and at others."""
    scalar = weighted(function)
    values, gradient = taped(function, recorded_at), taped_gradient(scalar, recorded_at)
    for point in (recorded_at, *others):
        expected = in_numpy(function, point)
        np.testing.assert_allclose(values(point), expected, rtol=1e-11, atol=1e-12)
    if np.isfinite(expected).all():
        directions = np.random.default_rng(0).normal(size=(2, len(point))) / np.sqrt(len(point))
        slopes = [slope(scalar, point, direction) for direction in directions]
        np.testing.assert_allclose(directions @ gradient(point), slopes, rtol=1e-6, atol=1e-8)
