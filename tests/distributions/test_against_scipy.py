"""Each distribution that SciPy has too gives SciPy's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.distributions.cases import CONTINUOUS, DISCRETE, MULTIVARIATE

LEVELS = np.array([1e-5, 0.013, 0.31, 0.55, 0.93, 1 - 1e-5])
NEWER_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "var": "variance", "logpdf": "logpmf"}


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def theirs(case, name, *arguments):
    method = getattr(case.reference, name, None) or getattr(case.reference, NEWER_NAMES[name])
    return method(*arguments)


@each(CONTINUOUS + DISCRETE + MULTIVARIATE)
def test_log_density(case):
    name = "logpmf" if case.build().discrete else "logpdf"
    expected = [theirs(case, name, np.array(point)) for point in case.points]
    assert_allclose(case.build().logpdf(case.points), expected, rtol=1e-12)


@each(CONTINUOUS + DISCRETE)
@pytest.mark.parametrize("name", ["cdf", "logcdf", "logsf"])
def test_tails_inside_and_outside_the_support(case, name):
    points = np.array([*case.points, -np.inf, -7.5, 0.0, 0.5, 1.0, np.inf])
    with np.errstate(all="ignore"):
        expected = theirs(case, name, points)
    assert_allclose(getattr(case.build(), name)(points), expected, rtol=1e-10, atol=1e-15)


@each(CONTINUOUS + DISCRETE)
def test_quantiles(case):
    assert_allclose(case.build().ppf(LEVELS), theirs(case, "ppf", LEVELS), rtol=1e-9)
    assert_array_equal(case.build().ppf([0, 1, np.nan]), [*theirs(case, "support"), np.nan])


@each(CONTINUOUS + DISCRETE)
def test_moments(case):
    found = case.build().mean, case.build().variance
    assert_allclose(found, [theirs(case, "mean"), theirs(case, "var")], rtol=1e-8)


@each(CONTINUOUS)
def test_continuous_draws(case):
    draws = case.build().sample(np.random.default_rng(1), 20_000)
    assert stats.kstest(draws, case.reference.cdf).pvalue > 1e-3


@each(DISCRETE)
def test_discrete_draws(case):
    draws = case.build().sample(np.random.default_rng(1), 20_000)
    expected = case.reference.pmf(case.points)
    found = np.mean(draws[:, None] == case.points, axis=0)
    assert np.all(abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / draws.size))
