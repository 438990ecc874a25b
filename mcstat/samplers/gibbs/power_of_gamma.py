"""The gamma distribution of a power, such as that of a standard deviation whose precision is gamma."""

from typing import Any

import numpy as np
from scipy import special

from mcstat.distributions import Distribution, Gamma, Positive


class PowerOfGamma(Distribution):
    """The law of x when x ** power is Gamma(shape, rate)."""

    def __init__(self, shape: Any, rate: Any, power: int) -> None:
        self._gamma, self._power = Gamma(shape, rate=rate), power
        moved = shape + 1 / power
        self.support = Positive(np.shape(shape))  # type: ignore[misc]
        with np.errstate(all="ignore"):
            log_mean = special.gammaln(moved) - special.gammaln(shape) - np.log(rate) / power
        self.mean = np.where(moved > 0, np.exp(log_mean), np.inf)  # type: ignore[misc]

    def _raised(self, x: Any) -> Any:
        with np.errstate(all="ignore"):
            return np.maximum(x, 0.0) ** float(self._power)

    def logpdf(self, x: Any) -> Any:
        with np.errstate(all="ignore"):
            log_slope = np.log(abs(self._power)) + (self._power - 1) * np.log(x)
            return np.where(np.asarray(x) > 0, self._gamma.logpdf(self._raised(x)) + log_slope, -np.inf)

    def logcdf(self, x: Any) -> Any:
        return (self._gamma.logcdf if self._power > 0 else self._gamma.logsf)(self._raised(x))

    def logsf(self, x: Any) -> Any:
        return (self._gamma.logsf if self._power > 0 else self._gamma.logcdf)(self._raised(x))
