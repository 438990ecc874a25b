"""Logs of the incomplete gamma and beta functions that stay finite where the functions underflow.

So far out, their continued fractions converge in a few terms. A fixed number of terms can be recorded.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mcstat.distributions._values import LOG_2, select

_FAR = 1e-200
_DEPTH = 6


def _log_fraction(numerator: Callable[[int], Any], first: Any, step: Any) -> Any:
    """log(d₀ + n₁/(d₁ + n₂/(d₂ + ...))), where dₖ = first + k · step."""
    value = first + _DEPTH * step
    for k in range(_DEPTH, 0, -1):
        value = first + (k - 1) * step + numerator(k) / value
    return np.log(value)


def log_lower_gamma(a: Any, x: Any, log_x: Any) -> Any:
    """log P(a, x), the log cdf of Gamma(a, rate=1)."""
    direct = special.gammainc(a, x)
    # For a large shape, SciPy's series is cut off before it converges, from 4.5 standard deviations out.
    is_far = direct < np.where(a > 1e6, 4e-6, _FAR)
    return select(
        is_far,
        lambda: a * log_x - x - special.gammaln(a) - _log_fraction(lambda k: k * x, a - x, 1),
        lambda: np.log(direct),
    )


def log_upper_gamma(a: Any, x: Any, log_x: Any) -> Any:
    """log Q(a, x) = log(1 − P(a, x))."""
    direct = special.gammaincc(a, x)
    return select(
        (direct < _FAR) & (x < np.inf),
        lambda: a * log_x - x - special.gammaln(a) - _log_fraction(lambda k: k * (a - k), x + 1 - a, 2),
        lambda: np.log(direct),
    )


def _far_beta(a: Any, b: Any, log_x: Any, log_y: Any) -> Any:
    x, y = np.exp(log_x), np.exp(log_y)
    fraction = _log_fraction(lambda k: (a + b + (k - 1)) * (k * (x * y)), a * y - b * x, y - x)
    return a * log_x + b * log_y - special.betaln(a, b) - fraction


def log_incomplete_beta(a: Any, b: Any, log_x: Any, log_y: Any) -> Any:
    """log Iₓ(a, b), the log cdf of Beta(a, b). Here y = 1 − x, given apart so that neither rounds."""
    direct = select(
        log_x < log_y,
        lambda: special.betainc(a, b, np.exp(log_x)),
        lambda: special.betaincc(b, a, np.exp(log_y)),
    )
    return select(direct < _FAR, lambda: _far_beta(a, b, log_x, log_y), lambda: np.log(direct))


def log_student_cdf(df: Any, z: Any) -> Any:
    direct = special.stdtr(df, z)

    def far() -> Any:
        # The tail is Iₓ(df/2, 1/2)/2 at x = df/(df + z²), and z² may overflow.
        log_odds = 2 * np.log(-z) - np.log(df)
        return _far_beta(0.5 * df, 0.5, special.log_expit(-log_odds), special.log_expit(log_odds)) - LOG_2

    return select(direct < _FAR, far, lambda: np.log(direct))
