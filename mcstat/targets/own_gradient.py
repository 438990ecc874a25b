"""The gradient that a user supplies, carried to the unconstrained scale and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstat._arguments import suggestion
from mcstat._engine import Evaluator, Function, OutsideDomain
from mcstat._engine.differences import finite_differences
from mcstat._engine.native import Floats
from mcstat.errors import ModelError
from mcstat.targets.flat import FlatTarget

_TOLERANCE = 1e-3


def pull_back(flat: FlatTarget, position: Floats) -> Function:
    """(u, g) -> g · x(u) + log Jacobian, whose gradient in u is the chain rule applied to g."""

    def linearised(joined: Any) -> Any:
        values, total = flat.constrain(joined[: flat.size])
        end = flat.size
        for value in values.values():
            total = total + np.sum(joined[end : end + value.size] * np.ravel(value))
            end += value.size
        return total

    point = np.concatenate([position, np.ones(sum(np.size(value) for value in flat.constrain(position)[0].values()))])
    return Function(linearised, point.size, 1, differentiate=True).recorded([point])


class OwnGradient:
    """One chain's access to the user's gradient, as a function of the position."""

    def __init__(self, flat: FlatTarget, pulled_back: Function) -> None:
        self._flat = flat
        self._evaluate = Evaluator(pulled_back)

    def __call__(self, position: Floats) -> Floats:
        values = self._flat.constrain(position)[0]
        gradient = self._flat.call("gradient", values)
        if not isinstance(gradient, Mapping):
            raise ModelError(f"gradient must return a mapping by parameter, not {type(gradient).__name__}.")
        for name in gradient.keys() - values.keys():
            raise ModelError(f"gradient returns {name!r}, which is no parameter. {suggestion(name, values)}")
        for name, value in values.items():
            if name not in gradient or np.size(gradient[name]) != value.size:
                raise ModelError(f"gradient must return an array of shape {value.shape} for {name!r}.")
        joined = np.concatenate([position, *(np.ravel(gradient[name]) for name in values)])
        return self._evaluate(joined, wants_gradient=True)[1][: position.size]

    def check(self, position: Floats) -> None:
        """Compare with finite differences, allowing for the error that two step sizes show in those."""
        flat = self._flat

        def log_density(point: Floats) -> float:
            try:
                return flat.log_density(point)
            except OutsideDomain:
                return np.nan

        with np.errstate(all="ignore"):
            own, value = self(position), log_density(position)
            fine, coarse = (finite_differences(log_density, position, value, step) for step in (1e-6, 1e-4))
        allowed = _TOLERANCE * abs(fine) + 10 * abs(fine - coarse) + 1e-9 * (1 + abs(value))
        for name, part in flat.slices.items():
            for i in np.flatnonzero(~(abs(own - fine) <= allowed)[part]) + part.start:
                raise ModelError(
                    f"The gradient for {name!r} is wrong at {flat.describe(position)}. On the unconstrained scale, "
                    f"element {i - part.start} is {own[i]:.6g}, but finite differences give {fine[i]:.6g}."
                )
