"""Log tails where the probabilities themselves underflow, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcstat import distributions as d


def series(first, ratio):
    """The sum of positive terms, each `ratio(k)` times the one before."""
    total, term, k = first, first, 0
    while term > total * mp.mpf(10) ** -25:
        term *= ratio(k)
        total, k = total + term, k + 1
    return total


def lower_gamma(a, x):
    a, x = mp.mpf(a), mp.mpf(x)
    return series(x**a * mp.exp(-x) / mp.gamma(a + 1), lambda k: x / (a + k + 1))


def upper_gamma(a, x):
    return mp.gammainc(a, x, regularized=True)


def beta(a, b, x):
    a, b, x = mp.mpf(a), mp.mpf(b), mp.mpf(x)
    return series(x**a * (1 - x) ** b / (a * mp.beta(a, b)), lambda k: (a + b + k) * x / (a + k + 1))


def student(df, z):
    return beta(df / 2, 0.5, df / (df + mp.mpf(z) ** 2)) / 2


FAR = [
    (d.Normal(), "logcdf", -100, lambda: mp.ncdf(-100)),
    (d.HalfNormal(), "logsf", 100, lambda: 2 * mp.ncdf(-100)),
    (d.HalfNormal(), "logcdf", 1e-200, lambda: mp.erf(1e-200 / mp.sqrt(2))),
    (d.LogNormal(), "logsf", 1e50, lambda: mp.ncdf(-mp.log(1e50))),
    (d.Cauchy(), "logsf", 1e200, lambda: mp.acot(1e200) / mp.pi),
    (d.HalfCauchy(), "logsf", 1e200, lambda: 2 * mp.acot(1e200) / mp.pi),
    (d.Laplace(), "logsf", 2000, lambda: mp.exp(-2000) / 2),
    (d.Logistic(), "logcdf", -2000, lambda: 1 / (1 + mp.exp(2000))),
    (d.StudentT(3), "logsf", 1e200, lambda: student(3, 1e200)),
    (d.StudentT(0.5), "logsf", 1e250, lambda: student(0.5, 1e250)),
    (d.StudentT(1e4), "logcdf", -33, lambda: student(1e4, 33)),
    (d.StudentT(1e25), "logcdf", -50, lambda: mp.ncdf(-50)),
    (d.Exponential(rate=2), "logcdf", 1e-250, lambda: -mp.expm1(-2 * mp.mpf(1e-250))),
    (d.Gamma(2.5, rate=1), "logsf", 480, lambda: upper_gamma(2.5, 480)),
    (d.Gamma(2.5, rate=1), "logsf", 1e5, lambda: upper_gamma(2.5, 1e5)),
    (d.Gamma(2.5, rate=1), "logcdf", 1e-200, lambda: lower_gamma(2.5, 1e-200)),
    (d.Gamma(1e4, rate=1), "logsf", 13_500, lambda: upper_gamma(1e4, 13_500)),
    (d.Gamma(1e4, rate=1), "logcdf", 7200, lambda: lower_gamma(1e4, 7200)),
    (d.InverseGamma(3, scale=2), "logcdf", 1e-3, lambda: upper_gamma(3, 2000)),
    (d.InverseGamma(3, scale=2), "logsf", 1e150, lambda: lower_gamma(3, 2e-150)),
    (d.Weibull(5), "logcdf", 1e-100, lambda: mp.mpf(1e-100) ** 5),
    (d.Pareto(5), "logsf", 1e100, lambda: mp.mpf(1e100) ** -5),
    (d.Beta(3, 2), "logcdf", 1e-150, lambda: beta(3, 2, 1e-150)),
    (d.Beta(2000, 3000), "logcdf", 0.2, lambda: beta(2000, 3000, 0.2)),
    (d.Beta(20_000, 3000), "logcdf", 0.79, lambda: beta(20_000, 3000, 0.79)),
    (d.Beta(2, 5000), "logsf", 0.25, lambda: beta(5000, 2, 0.75)),
    (d.Poisson(3), "logsf", 500, lambda: lower_gamma(501, 3)),
    (d.Poisson(2000), "logcdf", 5, lambda: upper_gamma(6, 2000)),
    (d.Poisson(log_rate=-800), "logsf", 0, lambda: mp.exp(-800)),
    (d.Binomial(5000, p=0.5), "logcdf", 10, lambda: beta(4990, 11, 0.5)),
    (d.Binomial(5, logit=-800), "logsf", 1, lambda: 10 * mp.exp(-1600)),
    (d.NegativeBinomial(2.5, p=0.5), "logsf", 3000, lambda: beta(3001, 2.5, 0.5)),
    (d.NegativeBinomial(1e20, mean=900), "logcdf", 5, lambda: upper_gamma(6, 900)),
    (d.Geometric(0.5), "logsf", 3000, lambda: mp.mpf(2) ** -3000),
]


@pytest.mark.parametrize(("distribution", "name", "x", "exact"), FAR, ids=[f"{r[0]}.{r[1]}({r[2]})" for r in FAR])
def test_far_tails(distribution, name, x, exact):
    with mp.workdps(40):
        assert_allclose(getattr(distribution, name)(x), float(mp.log(exact())), rtol=1e-12)


@pytest.mark.parametrize("deviations", [4, 4.7, 8])
def test_the_lower_tail_of_a_gamma_with_a_huge_shape(deviations):
    shape, x = 1e8, 1e8 - deviations * 1e4
    with mp.workdps(30):
        log_first = float(shape * mp.log(x) - x - mp.loggamma(shape + 1))
    expected = log_first + np.log1p(np.cumprod(x / (shape + np.arange(1, 100_000))).sum())
    assert_allclose(d.Gamma(shape, rate=1).logcdf(x), expected, atol=1e-5)


@pytest.mark.parametrize(
    "distribution", [d.Gamma(3, rate=1), d.StudentT(30), d.Weibull(2), d.Poisson(3), d.HalfNormal()], ids=repr
)
def test_a_log_cdf_near_zero_keeps_its_digits(distribution):
    assert_allclose(distribution.logcdf(25), -np.exp(distribution.logsf(25)), rtol=1e-8)


@pytest.mark.parametrize(
    "distribution",
    [
        d.StudentT(2.5),
        d.Cauchy(),
        d.Gamma(40, rate=1),
        d.Beta(30, 2),
        d.InverseGamma(2, scale=1),
        d.Weibull(3),
    ],
    ids=repr,
)
def test_far_quantiles(distribution):
    levels = np.array([1e-300, 1e-100, 1e-20])
    assert_allclose(distribution.logcdf(distribution.ppf(levels)), np.log(levels), rtol=1e-11)
