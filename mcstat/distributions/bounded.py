"""Continuous distributions on a finite interval."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy import special

from mcstat.distributions._checks import FINITE, POSITIVE, Check, in_order
from mcstat.distributions._family import Univariate
from mcstat.distributions._tails import log_incomplete_beta
from mcstat.distributions._values import Shape, spread, times_log


class Uniform(Univariate):
    """Equal density from `low` to `high`."""

    _rules: ClassVar = {"low": FINITE, "high": FINITE}
    low: Any
    high: Any

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        self._store(low=low, high=high)

    def _joint_checks(self) -> Iterator[tuple[str, list[Check]]]:
        yield "low", [in_order(self.low, self.high, may_meet=False)]

    def _ends(self) -> tuple[Any, Any]:
        return self.low, self.high

    def _logpdf(self, x: Any) -> Any:
        return spread(-np.log(self.high - self.low), x.shape)

    def _logcdf(self, x: Any) -> Any:
        return np.log((x - self.low) / (self.high - self.low))

    def _logsf(self, x: Any) -> Any:
        return np.log((self.high - x) / (self.high - self.low))

    def _quantile(self, log_below: Any, log_above: Any) -> Any:
        width = self.high - self.low
        lower, upper = self.low + width * np.exp(log_below), self.high - width * np.exp(log_above)
        return np.where(log_below < log_above, lower, upper)

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        return rng.uniform(self.low, self.high, size)

    def _moments(self) -> tuple[Any, Any]:
        return 0.5 * (self.low + self.high), (self.high - self.low) ** 2 / 12


class Beta(Univariate):
    """The density ∝ x^(a − 1) · (1 − x)^(b − 1), from 0 to 1."""

    _rules: ClassVar = {"a": POSITIVE, "b": POSITIVE}
    _limits = (0.0, 1.0)
    a: Any
    b: Any

    def __init__(self, a: Any, b: Any) -> None:
        self._store(a=a, b=b)

    def _logpdf(self, x: Any) -> Any:
        kernel = times_log(self.a - 1, x) + times_log(self.b - 1, 1 - x, np.log1p(-x))
        return kernel - special.betaln(self.a, self.b)

    def _logcdf(self, x: Any) -> Any:
        return log_incomplete_beta(self.a, self.b, np.log(x), np.log1p(-x))

    def _logsf(self, x: Any) -> Any:
        return log_incomplete_beta(self.b, self.a, np.log1p(-x), np.log(x))

    def _quantile(self, log_below: Any, log_above: Any) -> Any:
        lower = special.betaincinv(self.a, self.b, np.exp(log_below))
        upper = special.betainccinv(self.a, self.b, np.exp(log_above))
        return self._confirmed(np.where(log_below < log_above, lower, upper), log_below, log_above)

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        return rng.beta(self.a, self.b, size)

    def _moments(self) -> tuple[Any, Any]:
        total = self.a + self.b
        return self.a / total, (self.a / total) * (self.b / total) / (total + 1)
