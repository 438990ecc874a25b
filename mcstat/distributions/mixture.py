"""Finite mixtures."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from mcstat._engine import concrete, logsumexp
from mcstat.distributions._checks import PROBABILITIES, Check, all_hold
from mcstat.distributions._confined import as_part
from mcstat.distributions._family import Family
from mcstat.distributions._values import Shape, joint_shape, numbers, own_numbers, shown
from mcstat.distributions.base import Distribution
from mcstat.distributions.categories import draw_categories
from mcstat.distributions.restricted import Censored
from mcstat.distributions.supports import Support


class Mixture(Family):
    """Component k with probability `weights[..., k]`.

    `components` is a list of distributions, or one distribution whose last batch axis runs over them.
    `weights` is an array with the components along its last axis, or a list with a number or array for each.

    >>> from mcstat.distributions import Normal, Poisson
    >>> float(Mixture([0.25, 0.75], Normal([-2, 2], 1)).mean)
    1.0
    >>> float(Mixture([0.5, 0.5], [Poisson(0), Poisson(3)]).cdf(0).round(4))
    0.5249
    """

    _rules: ClassVar = {"weights": PROBABILITIES}
    weights: Any
    components: Any

    def __init__(self, weights: Any, components: Any) -> None:
        is_list = isinstance(components, list | tuple)
        if is_list and not components:
            raise ValueError("Mixture needs at least one component.")
        vars(self)["components"] = tuple(map(as_part, components)) if is_list else as_part(components)
        self._require_one_kind()
        if isinstance(weights, list | tuple) and any(getattr(each, "ndim", 0) for each in weights):
            arrays = [own_numbers(self, "weights", each) for each in weights]
            shape = joint_shape(self, {f"weights[{k}]": each.shape for k, each in enumerate(arrays)})
            weights = np.stack([np.broadcast_to(each, shape) for each in arrays], axis=-1)
        self._store(weights=weights)

    def __repr__(self) -> str:
        components = list(self.components) if self._is_list else self.components
        return f"Mixture(weights={shown(self.weights)}, components={components!r})"

    @property
    def discrete(self) -> bool:
        return self._parts[0].discrete

    @property
    def has_atoms(self) -> bool:
        return self._parts[0].has_atoms

    @property
    def support(self) -> Support:
        first = self._parts[0].support
        return super().support if first.elementwise else first.with_shape(self.shape)

    @property
    def _is_list(self) -> bool:
        return isinstance(self.components, tuple)

    @property
    def _parts(self) -> tuple[Distribution, ...]:
        return self.components if self._is_list else (self.components,)

    @property
    def _axis(self) -> int:
        """Where the components lie in a stack of their values."""
        return -1 - len(self._event)

    def _require_one_kind(self) -> None:
        """Densities with respect to different measures cannot be added."""

        def measure(part: Distribution) -> tuple[Any, ...]:
            is_tied = part.event_shape and not part.support.elementwise
            return part.discrete, part.event_shape, type(part.support) if is_tied else None

        first, *others = self._parts
        for other in others:
            if measure(other) != measure(first):
                raise ValueError(
                    f"Mixture: {first!r} and {other!r} cannot be mixed. They must be all discrete or "
                    "all continuous, and describe the same kind of number, vector or matrix."
                )
        if any(part.has_atoms for part in self._parts) and not self._share_their_atoms():
            raise ValueError("Mixture: censored components must share their bounds. Censor the mixture instead.")

    def _share_their_atoms(self) -> bool:
        censored = [part for part in self._parts if isinstance(part, Censored)]
        if len(censored) < len(self._parts):
            return False
        for name in ("low", "high"):
            bounds = [np.atleast_1d(concrete(getattr(part, name))) for part in censored]
            first = bounds[0] if self._is_list else bounds[0][..., :1]
            if any(np.any(bound != first) for bound in bounds):
                return False
        return True

    def _part_batches(self) -> list[Shape]:
        return super()._part_batches() if self._is_list else [self.components.batch_shape[:-1]]

    def _find_event(self) -> Shape:
        count = self.weights.shape[-1]
        if self._is_list and count != len(self.components):
            raise ValueError(f"Mixture: there are {count} weights, but {len(self.components)} components.")
        if not self._is_list and self.components.batch_shape[-1:] != (count,):
            raise ValueError(
                f"Mixture: there are {count} weights, so the components' batch shape must end in {count}, "
                f"but it is {self.components.batch_shape}."
            )
        return self._parts[0].event_shape

    def _stacked(self, of: Callable[[Distribution], Any]) -> Any:
        """A quantity of each component, with shape (..., component, *event)."""
        if self._is_list:
            return np.stack([of(part) + np.zeros(self.shape) for part in self.components], self._axis)
        return of(self.components) + np.zeros(self.components.shape)

    def _for_components(self, x: Any) -> Any:
        return x if self._is_list else np.expand_dims(x, self._axis)

    def _log_average(self, logs: list[Any]) -> Any:
        """log Σ weight · exp(log), from one array for each of `_parts`."""
        log_weights = np.log(self.weights)
        if not self._is_list:
            return logsumexp(log_weights + logs[0], axis=-1)
        terms = [log_weights[..., k] + log for k, log in enumerate(logs)]
        if len(terms) <= 2:
            return functools.reduce(np.logaddexp, terms)
        return logsumexp(np.stack(np.broadcast_arrays(*terms)), axis=0)

    def _logpdf(self, x: Any) -> Any:
        x = self._for_components(x)
        return self._log_average([part.logpdf(x) for part in self._parts])

    def _log_tail(self, x: Any, upper: bool) -> Any:
        x = self._for_components(x)
        return self._log_average([part.logsf(x) if upper else part.logcdf(x) for part in self._parts])

    def _log_mass(self, start: Any, end: Any) -> tuple[Any, Any]:
        """By component, since the cdf is flat to all its digits in a valley between them."""
        start, end = self._for_components(numbers(start)), self._for_components(numbers(end))
        masses, scales = zip(*(part._log_mass(start, end) for part in self._parts), strict=True)
        return self._nan_if_invalid(self._log_average(list(masses))), self._log_average(list(scales))

    def _ends(self) -> tuple[Any, Any]:
        lows, highs = zip(*(map(numbers, part._ends()) for part in self._parts), strict=True)
        low, high = functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)
        if self._is_list:
            return low, high
        zeros = np.zeros((1,) * -self._axis)
        return np.min(low + zeros, self._axis), np.max(high + zeros, self._axis)

    def _data_checks(self, x: Any) -> list[Check]:
        each = self._for_components(x)
        masks = [all_hold(part._data_checks(each)) for part in self._parts]
        possible = functools.reduce(np.logical_or, masks)
        if not self._is_list and np.ndim(possible):
            possible = np.any(possible, axis=-1)
        return [Check(possible, None if self._event else x, "be possible under at least one component")]

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        chosen = np.reshape(draw_categories(self.weights, rng, size), size + (1,) * -self._axis)
        if self._is_list:
            draws = np.stack([part.sample(rng, size) for part in self.components], self._axis)
        else:
            draws = self.components.sample(rng, size + self.weights.shape[-1:])
        return np.take_along_axis(draws, chosen, self._axis).squeeze(self._axis)

    def _moments(self) -> tuple[Any, Any]:
        weights = self.weights.reshape(self.weights.shape + (1,) * len(self._event))

        def average(values: Any) -> Any:
            return np.sum(np.where(weights == 0, 0.0, weights * values), axis=self._axis)

        means = self._stacked(lambda part: part.mean)
        mean = average(means)
        spreads = self._stacked(lambda part: part.variance) + np.square(means - np.expand_dims(mean, self._axis))
        return mean, np.where(np.isinf(mean), np.inf, average(spreads))
