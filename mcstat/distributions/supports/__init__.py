"""The sets in which parameters lie, each with a map from unconstrained coordinates."""

from mcstat.distributions.supports.base import Support
from mcstat.distributions.supports.elementwise import Integer, Interval, Positive, Real
from mcstat.distributions.supports.matrices import CorrelationMatrix, CovarianceMatrix
from mcstat.distributions.supports.vectors import Ordered, Simplex

__all__ = [
    "Support",
    "Real",
    "Positive",
    "Interval",
    "Integer",
    "Simplex",
    "Ordered",
    "CovarianceMatrix",
    "CorrelationMatrix",
]
