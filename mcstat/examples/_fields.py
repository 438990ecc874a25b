"""The field that holds an example's data, and synthetic data to fill it."""

from typing import Any

import attrs
import numpy as np
from scipy import special


def data(*default: Any) -> Any:
    return attrs.field(default=default, converter=np.array)


def normal_scores(n: int) -> np.ndarray:
    """Evenly spaced quantiles of the standard normal: a sample that needs no seed."""
    return np.asarray(special.ndtri((np.arange(n) + 0.5) / n))
