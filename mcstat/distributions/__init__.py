"""Densities, draws, supports and their transforms."""

from mcstat.distributions.base import Distribution
from mcstat.distributions.bounded import Beta, Uniform
from mcstat.distributions.categories import Categorical, Dirichlet, Multinomial
from mcstat.distributions.counts import (
    Bernoulli,
    Binomial,
    DiscreteUniform,
    Geometric,
    NegativeBinomial,
    Poisson,
)
from mcstat.distributions.elliptical import MultivariateNormal, MultivariateT
from mcstat.distributions.matrices import LKJ, InverseWishart, Wishart
from mcstat.distributions.mixture import Mixture
from mcstat.distributions.positive import (
    ChiSquared,
    Exponential,
    Gamma,
    HalfCauchy,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Pareto,
    Weibull,
)
from mcstat.distributions.real_line import Cauchy, Flat, Laplace, Logistic, Normal, StudentT
from mcstat.distributions.restricted import Censored, Truncated
from mcstat.distributions.supports import (
    CorrelationMatrix,
    CovarianceMatrix,
    Integer,
    Interval,
    Ordered,
    Positive,
    Real,
    Simplex,
    Support,
)

__all__ = [
    "Distribution",
    "Normal",
    "StudentT",
    "Cauchy",
    "Laplace",
    "Logistic",
    "Flat",
    "HalfNormal",
    "HalfCauchy",
    "LogNormal",
    "Exponential",
    "Gamma",
    "InverseGamma",
    "ChiSquared",
    "Weibull",
    "Pareto",
    "Uniform",
    "Beta",
    "Bernoulli",
    "Binomial",
    "Poisson",
    "NegativeBinomial",
    "Geometric",
    "DiscreteUniform",
    "Categorical",
    "Multinomial",
    "Dirichlet",
    "MultivariateNormal",
    "MultivariateT",
    "Wishart",
    "InverseWishart",
    "LKJ",
    "Truncated",
    "Censored",
    "Mixture",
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
