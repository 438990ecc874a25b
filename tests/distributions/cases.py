"""Example distributions, each as a function of its float parameters, with points inside its support."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mcstat import distributions as d


class Case(NamedTuple):
    name: str
    make: Callable[..., d.Distribution]
    parameters: tuple[float, ...]
    """`make` also accepts values near these, and traced ones."""
    points: Any
    """Several values along the first axis."""
    reference: Any = None
    """The same distribution in SciPy."""

    def build(self):
        return self.make(*self.parameters)


def symmetric(a, b, c):
    return [[a, b], [b, c]]


def simplex(a, b):
    return [a, b, 1 - a - b]


def mixed(weights, *components):
    return stats.Mixture(components, weights=weights)


REAL = [-3.1, -0.4, 0.7, 5.2]
POSITIVE = [0.03, 0.8, 2.5, 9.0]
COUNTS = [0, 1, 4, 7]
VECTORS = [[0.3, -1.2], [2.0, 0.5], [-0.7, 0.1]]
COVARIANCES = [symmetric(1.5, 0.4, 0.8), symmetric(4.0, -1.1, 2.2)]
SCALE = symmetric(2.0, 0.6, 1.0)
CORRELATIONS = [[[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]], [[1, -0.7, 0.1], [-0.7, 1, 0], [0.1, 0, 1]]]
SOFTMAX = np.exp([0.2, -1.0, 0.0]) / np.sum(np.exp([0.2, -1.0, 0.0]))

CONTINUOUS = [
    Case("Normal", d.Normal, (0.5, 1.7), REAL, stats.norm(0.5, 1.7)),
    Case("StudentT", d.StudentT, (6.5, 0.5, 1.7), REAL, stats.t(6.5, 0.5, 1.7)),
    Case("Cauchy", d.Cauchy, (0.5, 1.7), REAL, stats.cauchy(0.5, 1.7)),
    Case("Laplace", d.Laplace, (0.5, 1.7), REAL, stats.laplace(0.5, 1.7)),
    Case("Logistic", d.Logistic, (0.5, 1.7), REAL, stats.logistic(0.5, 1.7)),
    Case("HalfNormal", d.HalfNormal, (1.7,), POSITIVE, stats.halfnorm(scale=1.7)),
    Case("HalfCauchy", d.HalfCauchy, (1.7,), POSITIVE, stats.halfcauchy(scale=1.7)),
    Case("LogNormal", d.LogNormal, (0.5, 0.7), POSITIVE, stats.lognorm(0.7, scale=np.exp(0.5))),
    Case("Exponential-rate", lambda r: d.Exponential(rate=r), (2.5,), POSITIVE, stats.expon(scale=0.4)),
    Case("Exponential-scale", lambda s: d.Exponential(scale=s), (2.5,), POSITIVE, stats.expon(scale=2.5)),
    Case("Gamma-rate", lambda a, r: d.Gamma(a, rate=r), (3.2, 2.5), POSITIVE, stats.gamma(3.2, scale=0.4)),
    Case("Gamma-scale", lambda a, s: d.Gamma(a, scale=s), (0.6, 2.5), POSITIVE, stats.gamma(0.6, scale=2.5)),
    Case(
        "InverseGamma",
        lambda a, s: d.InverseGamma(a, scale=s),
        (5.2, 2.5),
        POSITIVE,
        stats.invgamma(5.2, scale=2.5),
    ),
    Case("ChiSquared", d.ChiSquared, (3.4,), POSITIVE, stats.chi2(3.4)),
    Case("Weibull", d.Weibull, (1.6, 2.5), POSITIVE, stats.weibull_min(1.6, scale=2.5)),
    Case("Pareto", lambda a, s: d.Pareto(a, scale=s), (5.5, 0.7), POSITIVE[1:], stats.pareto(5.5, scale=0.7)),
    Case("Uniform", d.Uniform, (-4.0, 6.0), REAL, stats.uniform(-4, 10)),
    Case("Beta", d.Beta, (0.7, 3.1), [0.02, 0.3, 0.6, 0.97], stats.beta(0.7, 3.1)),
    Case(
        "Truncated-Normal",
        lambda loc, scale, low, high: d.Truncated(d.Normal(loc, scale), low, high),
        (0.5, 2.0, -3.5, 6.5),
        REAL,
        stats.truncnorm(-2, 3, 0.5, 2),
    ),
    Case(
        "Truncated-tail",
        lambda loc, low: d.Truncated(d.Normal(loc, 1), low),
        (0.5, 6.5),
        [6.7, 7.0, 8.0],
        stats.truncnorm(6, np.inf, 0.5),
    ),
    Case(
        "Truncated-Exponential",
        lambda scale, high: d.Truncated(d.Exponential(scale=scale), high=high),
        (2.5, 10.0),
        POSITIVE,
        stats.truncexpon(4, scale=2.5),
    ),
    Case("Truncated-Flat", lambda a, b: d.Truncated(d.Flat(), a, b), (-4.0, 6.0), REAL, stats.uniform(-4, 10)),
    Case(
        "Mixture-list",
        lambda w, a, b: d.Mixture([w, 1 - w], [d.Normal(a, 1), d.Normal(2, b)]),
        (0.3, -1.5, 0.6),
        REAL,
        mixed([0.3, 0.7], stats.Normal(mu=-1.5, sigma=1), stats.Normal(mu=2, sigma=0.6)),
    ),
    Case(
        "Mixture-batch",
        lambda v, w, a, b: d.Mixture(simplex(v, w), d.Normal([a, 0, 3], b)),
        (0.2, 0.5, -2.0, 0.8),
        REAL,
        mixed([0.2, 0.5, 0.3], *(stats.Normal(mu=mu, sigma=0.8) for mu in (-2, 0, 3))),
    ),
]

DISCRETE = [
    Case("Bernoulli-p", lambda p: d.Bernoulli(p=p), (0.3,), [0, 1], stats.bernoulli(0.3)),
    Case("Bernoulli-logit", lambda t: d.Bernoulli(logit=t), (np.log(3),), [0, 1], stats.bernoulli(0.75)),
    Case("Binomial-p", lambda p: d.Binomial(7, p=p), (0.3,), COUNTS, stats.binom(7, 0.3)),
    Case("Binomial-logit", lambda t: d.Binomial(7, logit=t), (np.log(3),), COUNTS, stats.binom(7, 0.75)),
    Case("Poisson-rate", d.Poisson, (2.6,), COUNTS, stats.poisson(2.6)),
    Case("Poisson-log_rate", lambda t: d.Poisson(log_rate=t), (1.2,), COUNTS, stats.poisson(np.exp(1.2))),
    Case(
        "NegativeBinomial-p",
        lambda n, p: d.NegativeBinomial(n, p=p),
        (2.5, 0.3),
        COUNTS,
        stats.nbinom(2.5, 0.3),
    ),
    Case(
        "NegativeBinomial-mean",
        lambda n, m: d.NegativeBinomial(n, mean=m),
        (2.5, 7.5),
        COUNTS,
        stats.nbinom(2.5, 0.25),
    ),
    Case("Geometric", d.Geometric, (0.3,), COUNTS[1:], stats.geom(0.3)),
    Case("DiscreteUniform", lambda: d.DiscreteUniform(-2, 7), (), COUNTS, stats.randint(-2, 8)),
    Case(
        "Categorical-p",
        lambda a, b: d.Categorical(p=simplex(a, b)),
        (0.2, 0.5),
        [0, 1, 2],
        stats.rv_discrete(values=([0, 1, 2], [0.2, 0.5, 0.3]))(),
    ),
    Case(
        "Categorical-logit",
        lambda a, b: d.Categorical(logit=[a, b, 0]),
        (0.2, -1.0),
        [0, 1, 2],
        stats.rv_discrete(values=([0, 1, 2], SOFTMAX))(),
    ),
    Case(
        "Truncated-Geometric",
        lambda p: d.Truncated(d.Geometric(p), 4),
        (0.3,),
        [4, 5, 9],
        stats.geom(0.3, loc=3),
    ),
]

MULTIVARIATE = [
    Case(
        "MultivariateNormal-covariance",
        lambda m, *entries: d.MultivariateNormal([m, -1], symmetric(*entries)),
        (0.5, 2.0, 0.6, 1.0),
        VECTORS,
        stats.multivariate_normal([0.5, -1], SCALE),
    ),
    Case(
        "MultivariateNormal-precision",
        lambda m, *entries: d.MultivariateNormal([m, -1], precision=symmetric(*entries)),
        (0.5, 2.0, 0.6, 1.0),
        VECTORS,
        stats.multivariate_normal([0.5, -1], np.linalg.inv(SCALE)),
    ),
    Case(
        "MultivariateNormal-cholesky",
        lambda m, a, b, c: d.MultivariateNormal(m, cholesky=[[a, 0], [b, c]]),
        (0.5, 2.0, 0.6, 1.0),
        VECTORS,
        stats.multivariate_normal([0.5, 0.5], symmetric(4, 1.2, 1.36)),
    ),
    Case(
        "MultivariateT",
        lambda df, m, *entries: d.MultivariateT(df, [m, -1], symmetric(*entries)),
        (7.5, 0.5, 2.0, 0.6, 1.0),
        VECTORS,
        stats.multivariate_t([0.5, -1], SCALE, 7.5),
    ),
    Case(
        "Dirichlet",
        lambda *alpha: d.Dirichlet(alpha),
        (0.7, 2.0, 4.5),
        [[0.2, 0.3, 0.5], [0.01, 0.9, 0.09]],
        stats.dirichlet([0.7, 2.0, 4.5]),
    ),
    Case(
        "Multinomial-p",
        lambda a, b: d.Multinomial(6, p=simplex(a, b)),
        (0.2, 0.5),
        [[1, 2, 3], [0, 6, 0]],
        stats.multinomial(6, [0.2, 0.5, 0.3]),
    ),
    Case(
        "Multinomial-logit",
        lambda a, b: d.Multinomial(6, logit=[a, b, 0]),
        (0.2, -1.0),
        [[1, 2, 3], [0, 6, 0]],
        stats.multinomial(6, SOFTMAX),
    ),
    Case(
        "Wishart",
        lambda df, *entries: d.Wishart(df, symmetric(*entries)),
        (4.5, 2.0, 0.6, 1.0),
        COVARIANCES,
        stats.wishart(4.5, SCALE),
    ),
    Case(
        "InverseWishart",
        lambda df, *entries: d.InverseWishart(df, symmetric(*entries)),
        (14.5, 2.0, 0.6, 1.0),
        COVARIANCES,
        stats.invwishart(14.5, SCALE),
    ),
]

WITHOUT_REFERENCE = [
    Case("LKJ", lambda eta: d.LKJ(3, eta), (2.5,), CORRELATIONS),
    Case("Truncated-Gamma", lambda a, r: d.Truncated(d.Gamma(a, rate=r), 0.5, 12), (3.2, 2.5), POSITIVE[1:]),
    Case("Truncated-Gamma-far", lambda a, r: d.Truncated(d.Gamma(a, rate=r), 400), (3.2, 2.5), [400.1, 401.0]),
    Case("Truncated-StudentT", lambda df, loc: d.Truncated(d.StudentT(df, loc), 0), (6.5, 0.5), POSITIVE),
    Case("Truncated-Beta", lambda a, b: d.Truncated(d.Beta(a, b), 0.1, 0.8), (0.7, 3.1), [0.2, 0.7]),
    Case("Truncated-Poisson", lambda rate: d.Truncated(d.Poisson(rate), 1), (2.6,), COUNTS[1:]),
    Case("Truncated-Binomial", lambda p: d.Truncated(d.Binomial(9, p=p), 1, 7), (0.3,), COUNTS[1:]),
    Case(
        "Censored-Normal",
        lambda loc, scale: d.Censored(d.Normal(loc, scale), -1, 2),
        (0.5, 1.7),
        [-1, 0.3, 2],
    ),
    Case("Censored-Weibull", lambda a, s: d.Censored(d.Weibull(a, s), high=2.5), (1.6, 2.5), POSITIVE[:3]),
    Case("Censored-Poisson", lambda rate: d.Censored(d.Poisson(rate), 1, 4), (2.6,), [1, 2, 4]),
    Case(
        "Mixture-zero-inflated",
        lambda w, r: d.Mixture([w, 1 - w], [d.Poisson(0), d.Poisson(r)]),
        (0.3, 2.6),
        COUNTS,
    ),
    Case(
        "Mixture-multivariate",
        lambda w, m: d.Mixture([w, 1 - w], d.MultivariateNormal([[m, 0], [2, 1]], SCALE)),
        (0.3, -1.0),
        VECTORS,
    ),
]

CASES = CONTINUOUS + DISCRETE + MULTIVARIATE + WITHOUT_REFERENCE
