import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mcstat import distributions as d


def test_a_list_and_a_batch_of_multivariate_components_agree():
    means, covariance = np.array([[0, 0], [3, 1], [-1, 2]]), [[2, 0.6], [0.6, 1]]
    weights, x = np.array([[0.2, 0.5, 0.3], [0, 0.1, 0.9]]), np.array([[0.3, 1], [2, -1]])
    parts = [stats.multivariate_normal(mean, covariance) for mean in means]
    expected = np.log(sum(weights[:, k] * part.pdf(x) for k, part in enumerate(parts)))
    for components in (parts, d.MultivariateNormal(means, covariance)):
        mixture = d.Mixture(weights, components)
        assert_allclose(mixture.logpdf(x), expected)
        assert_allclose(mixture.mean, weights @ means)
        assert mixture.support == d.Real((2, 2))
        draws = mixture.sample(np.random.default_rng(0), (5000, 2))
        assert np.all(abs(draws.mean(axis=0) - mixture.mean) < 4 * np.sqrt(mixture.variance / 5000))


def test_a_list_of_arrays_holds_one_weight_for_each_component():
    weight = np.array([0.1, 0.6])
    assert_allclose(d.Mixture([weight, 1 - weight], [d.Normal(0), d.Normal(10)]).mean, [9, 4])


def test_far_from_all_components():
    mixture = d.Mixture([0.25, 0.75], d.Normal([0, 1]))
    assert_allclose(mixture.logpdf(500), np.log(0.75) + stats.norm.logpdf(499))
    assert_allclose(mixture.logsf(500), np.log(0.75) + stats.norm.logsf(499))


def test_a_component_without_weight_does_not_count():
    mixture = d.Mixture([1, 0], [d.Normal(2), d.Cauchy()])
    assert (mixture.mean, mixture.variance, mixture.logpdf(0)) == (2, 1, d.Normal(2).logpdf(0))


@pytest.mark.parametrize(
    ("components", "support"),
    [
        ([d.Uniform(-1, 1), d.Beta(2, 2)], d.Interval(-1, 1)),
        ([d.HalfNormal(), d.Pareto(2)], d.Positive()),
        (d.Uniform([0, 2], 3), d.Interval(0, 3)),
        (d.Binomial([2, 5], p=0.5), d.Integer(0, 5)),
        (d.Dirichlet([[1, 2, 3], [3, 2, 1]]), d.Simplex(3)),
        (d.Multinomial([2, 5], p=[0.2, 0.3, 0.5]), d.Integer(0, 5, 3)),
    ],
)
def test_the_support_covers_all_components(components, support):
    assert d.Mixture([0.5, 0.5], components).support == support


def test_censored_components_that_share_their_bounds():
    parts, x = [d.Normal(-1), d.Normal(2)], [0, 0.5, 1]
    inside = d.Mixture([0.3, 0.7], [d.Censored(part, 0, 1) for part in parts])
    assert_allclose(inside.logpdf(x), d.Censored(d.Mixture([0.3, 0.7], parts), 0, 1).logpdf(x))


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ([], "at least one"),
        ([d.Normal()] * 3, "2 weights, but 3 components"),
        (d.Normal(), "must end in 2"),
        ([d.Normal(), d.Poisson(1)], "cannot be mixed"),
        ([d.Dirichlet([1, 1]), d.MultivariateNormal(0, np.eye(2))], "cannot be mixed"),
        ([d.Normal(), d.Censored(d.Normal(), 0)], "share their bounds"),
        (d.Censored(d.Normal(), [0, 1]), "share their bounds"),
    ],
)
def test_components_that_do_not_fit(components, message):
    with pytest.raises(ValueError, match=message):
        d.Mixture([0.5, 0.5], components)
