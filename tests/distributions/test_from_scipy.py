import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mcstat import distributions as d
from mcstat.distributions.from_scipy import FromSciPy, as_distribution
from tests.distributions.cases import CASES

OWN_FAMILIES = [case for case in CASES if not case.name.startswith(("Trunc", "Cens", "Mix", "Cat", "LKJ"))]


@pytest.mark.parametrize("case", OWN_FAMILIES, ids=lambda case: case.name)
def test_equivalents_are_converted(case):
    converted = as_distribution(case.reference)
    assert not isinstance(converted, FromSciPy)
    assert_allclose(converted.logpdf(case.points), case.build().logpdf(case.points), rtol=1e-12)


@pytest.mark.parametrize(
    ("frozen", "support"),
    [
        (stats.gumbel_r(1, 2), d.Real()),
        (stats.t(np.inf), d.Real()),
        (stats.gamma(2, loc=1), d.Interval(1, np.inf)),
        (stats.beta(2, 3, scale=4), d.Interval(0, 4)),
        (stats.rayleigh(scale=[1, 2]), d.Positive(2)),
        (stats.poisson(3, 2), d.Integer(2, np.inf)),
        (stats.betabinom(9, 2, 3), d.Integer(0, 9)),
    ],
)
def test_others_are_called(frozen, support):
    wrapped = pickle.loads(pickle.dumps(as_distribution(frozen)))
    assert wrapped.support == support
    x = wrapped.sample(np.random.default_rng(0), (4, *wrapped.shape))
    assert_allclose(x, frozen.rvs(x.shape, random_state=np.random.default_rng(0)))
    assert_allclose(wrapped.logpdf(x), frozen.logpmf(x) if support.discrete else frozen.logpdf(x))
    assert_allclose(wrapped.cdf(x), frozen.cdf(x))
    assert_allclose([wrapped.ppf(0.3), wrapped.ppf(0.8)], [frozen.ppf(0.3), frozen.ppf(0.8)])
    assert_allclose([wrapped.mean, wrapped.variance], frozen.stats())
    assert np.all(wrapped.logpdf(np.inf) == -np.inf)


def test_a_subclass_under_a_known_name_is_not_converted():
    class Triangle(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

    assert as_distribution(Triangle(a=0, b=1, name="norm")()).logpdf(0.5) == 0


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (stats.norm, TypeError, "Freeze it"),
        (stats.multivariate_normal, TypeError, "Freeze it"),
        (stats.matrix_normal(np.eye(2)), TypeError, "not supported"),
        (d.Normal, TypeError, r"Normal\(...\)"),
        (d.Real(), TypeError, "support"),
        (3.0, TypeError, "Expected a distribution, not 3.0"),
        (stats.norm(0, -1), ValueError, "scale is -1.0"),
        (stats.gumbel_r(0, -1), ValueError, "parameters that SciPy accepts"),
        (stats.poisson(2, loc=0.5), ValueError, "whole numbers"),
        (stats.rv_discrete(values=([0, 0.5, 1], [0.2, 0.3, 0.5]))(), ValueError, "whole numbers"),
        (stats.vonmises(2), ValueError, "vonmises_line"),
    ],
)
def test_refusals(given, error, message):
    with pytest.raises(error, match=message):
        as_distribution(given)
