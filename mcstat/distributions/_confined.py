"""Users' distributions as parts of composite ones."""

from typing import Any

import numpy as np

from mcstat.distributions._checks import Check
from mcstat.distributions._family import Family, Univariate
from mcstat.distributions._values import Shape, numbers
from mcstat.distributions.base import Distribution
from mcstat.distributions.from_scipy import as_distribution


class Confined(Univariate):
    """A univariate distribution whose formulas are believed only inside its support.

    A composite asks its parts about any point, but a user may well write a density for the support alone.
    """

    inner: Distribution

    def __init__(self, inner: Distribution) -> None:
        vars(self)["inner"] = inner
        self._store()

    def __repr__(self) -> str:
        return repr(self.inner)

    @property
    def discrete(self) -> bool:
        return self.inner.discrete

    @property
    def has_atoms(self) -> bool:
        return self.inner.has_atoms

    @property
    def _parts(self) -> tuple[Distribution, ...]:
        return (self.inner,)

    def _ends(self) -> tuple[Any, Any]:
        return self.inner._ends()

    def _data_checks(self, x: Any) -> list[Check]:
        return self.inner._data_checks(x)

    def _logpdf(self, x: Any) -> Any:
        return numbers(self.inner.logpdf(x))

    def _logcdf(self, x: Any) -> Any:
        return numbers(self.inner.logcdf(x))

    def _logsf(self, x: Any) -> Any:
        return numbers(self.inner.logsf(x))

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        return self.inner.sample(rng, size)

    def _moments(self) -> tuple[Any, Any]:
        return self.inner.mean, self.inner.variance


def as_part(given: Any) -> Distribution:
    part = as_distribution(given)
    return part if isinstance(part, Family) or part.event_shape else Confined(part)
