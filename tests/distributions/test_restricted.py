import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from mcstat import distributions as d
from mcstat.distributions.base import lenient
from mcstat.errors import McstatError, ModelError


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("low", "high", "mean"), [(10, 11, 10.09807), (38, np.inf, 38.02628), (100, 101, 100.01)])
def test_a_normal_far_out(low, high, mean, sign):
    ends = sorted([sign * low, sign * high])
    cut = d.Truncated(d.Normal(), *ends)
    draws = cut.sample(np.random.default_rng(0), 5000)
    assert np.all((ends[0] < draws) & (draws < ends[1]))
    assert cut.mean == pytest.approx(sign * mean, abs=5e-6)
    assert abs(draws.mean() - cut.mean) < 4 * np.sqrt(cut.variance / draws.size)
    exact = mp.log(mp.npdf(low + 0.5) / (mp.ncdf(-low) - mp.ncdf(-high)))
    assert cut.logpdf(sign * (low + 0.5)) == pytest.approx(float(exact), rel=1e-11)


@pytest.mark.parametrize(
    ("base", "low", "high"),
    [
        (d.Gamma(2.5, rate=1), 2000, 2100),
        (d.Gamma(500, rate=1), 1, 2),
        (d.StudentT(500), -210, -200),
        (d.Beta(900, 2), 0.05, 0.1),
        (d.Weibull(2), 50, 51),
        (d.LogNormal(0, 0.01), 3, 3.01),
        (d.Laplace(), -1, 3),
        (d.Mixture([0.3, 0.7], d.Normal([-20, 20])), -0.5, 0.5),
        (d.Truncated(d.Cauchy(), 0), -5, 4),
        (stats.gumbel_r(), 1, 5),
    ],
    ids=lambda value: repr(value) if isinstance(value, d.Distribution) else "",
)
def test_continuous_truncations_agree_with_their_own_density(base, low, high):
    cut = d.Truncated(base, low, high)
    grid = np.linspace(cut.support.low, cut.support.high, 2**15 + 1)
    density = np.exp(cut.logpdf(grid))
    mean = integrate.simpson(grid * density, x=grid)
    assert integrate.simpson(density, x=grid) == pytest.approx(1, rel=1e-7)
    assert cut.mean == pytest.approx(mean, rel=1e-7)
    assert cut.variance == pytest.approx(integrate.simpson((grid - mean) ** 2 * density, x=grid), rel=1e-6)
    cdf = integrate.cumulative_simpson(density, x=grid, initial=0)
    assert_allclose(cut.cdf(grid[::512]), cdf[::512], atol=1e-7)
    draws = cut.sample(np.random.default_rng(0), 1000)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("base", "low", "high"),
    [
        (d.Poisson(3), 400, np.inf),
        (d.Poisson(3000), 0, 4),
        (d.Poisson(1e-9), 1, np.inf),
        (d.Binomial(9, p=0.3), 1.5, 4.5),
    ],
    ids=repr,
)
def test_discrete_truncations_agree_with_sums(base, low, high):
    cut, values = d.Truncated(base, low, high), np.arange(np.ceil(low), min(np.floor(high) + 1, low + 50))
    chances = special.softmax(base.logpdf(values))
    assert_allclose(np.exp(cut.logpdf(values)), chances, rtol=1e-10)
    assert_allclose(cut.cdf(values), np.cumsum(chances), rtol=1e-10)
    assert cut.mean == pytest.approx(chances @ values, rel=1e-10)
    assert cut.logpdf(values[0] - 1) == -np.inf
    draws = cut.sample(np.random.default_rng(0), 5000)
    assert np.isin(draws, values).all()
    assert abs(draws.mean() - cut.mean) < 4 * np.sqrt(cut.variance / draws.size)


@pytest.mark.parametrize(
    ("cut", "mean", "variance"),
    [
        (d.Truncated(d.Cauchy(), 0), np.inf, np.inf),
        (d.Truncated(d.Cauchy()), np.nan, np.nan),
        (d.Truncated(d.StudentT(0.2), high=0), -np.inf, np.inf),
        (d.Truncated(d.Pareto(1.01), 2), 202, np.inf),
        (d.Truncated(d.Pareto(2), 3), 6, np.inf),
        (d.Truncated(d.StudentT(3), 1e100), 1.5e100, 0.75e200),
        (d.Truncated(d.Gamma(0.01, rate=1), 0), 0.01, 0.01),
        (d.Truncated(d.Beta(0.1, 0.1)), 0.5, 0.25 / 1.2),
        (d.Truncated(d.Normal(1e6, 1e-3)), 1e6, 1e-6),
        (d.Censored(d.Normal(), 0), (2 * np.pi) ** -0.5, 0.5 - 0.5 / np.pi),
        (d.Censored(d.Exponential(rate=1), high=0.1), -np.expm1(-0.1), 1 - 0.2 * np.exp(-0.1) - np.exp(-0.2)),
        (d.Censored(d.Poisson(2), high=1), 1 - np.exp(-2), np.exp(-2) - np.exp(-4)),
    ],
    ids=lambda value: repr(value) if isinstance(value, d.Distribution) else "",
)
def test_awkward_moments(cut, mean, variance):
    assert_allclose([cut.mean, cut.variance], [mean, variance], rtol=1e-6)


def test_moments_out_of_reach_are_refused():
    with pytest.raises(McstatError, match="cannot be computed accurately"):
        _ = d.Truncated(d.LogNormal(0, 12), 1).variance


@pytest.mark.parametrize(
    ("base", "low", "high"),
    [
        (d.Uniform(0, 1), 2, 3),
        (d.Poisson(2), 0.2, 0.8),
        (d.Normal(), 1, 1 + 1e-13),
        (d.Normal(), 1e9, np.inf),
        (stats.gumbel_r(), 40, np.inf),
    ],
)
def test_a_range_whose_probability_is_lost_is_refused(base, low, high):
    with pytest.raises(ValueError, match="the range has log probability"):
        d.Truncated(base, low, high)
    with lenient():
        assert np.isnan(d.Truncated(base, low, high).logpdf(low))


def test_bounds_may_be_infinite_for_some_elements():
    low, high = np.array([-np.inf, 1, -np.inf, 30]), np.array([np.inf, np.inf, -2, 31])
    cut, reference, x = d.Truncated(d.Normal(), low, high), stats.truncnorm(low, high), [0.3, 1.5, -2.5, 30.1]
    assert_allclose(cut.logpdf(x), reference.logpdf(x), rtol=1e-12)
    assert_allclose(cut.ppf(0.3), reference.ppf(0.3), rtol=1e-12)
    assert_allclose(cut.mean, reference.mean(), atol=1e-9)
    assert cut.support == d.Interval(low, high)


def test_a_truncated_flat_prior():
    half = d.Truncated(d.Flat(), 0)
    assert half.support == d.Positive()
    assert_array_equal(half.logpdf([-1, 5, np.inf]), [-np.inf, 0, -np.inf])
    assert d.Truncated(half, high=4).logpdf(1) == -np.log(4)
    for use in (lambda: half.sample(np.random.default_rng(0)), lambda: half.cdf(1), lambda: half.mean):
        with pytest.raises(ModelError, match="improper"):
            use()


def test_censored_observations_have_the_probability_of_their_tail():
    normal, poisson = stats.norm(0.5, 2), stats.poisson(2.6)
    expected = [normal.logcdf(-1)] * 2 + [normal.logpdf(0)] + [normal.logsf(90)] * 2
    assert_allclose(d.Censored(normal, -1, 90).logpdf([-3, -1, 0, 90, 95]), expected)
    expected = [poisson.logcdf(1), poisson.logpmf(2), poisson.logsf(3)]
    assert_allclose(d.Censored(poisson, 1, 4).logpdf([1, 2, 4]), expected)
    assert_allclose(d.Censored(normal, -1, 2).cdf([-1.1, -1, 1.9, 2]), [0, *normal.cdf([-1, 1.9]), 1])


def test_nesting_keeps_the_atoms():
    censored = d.Censored(d.Normal(), 0, 1)
    cut = d.Truncated(censored, 0, 0.5)
    assert cut.has_atoms
    assert np.exp(cut.logpdf(0)) == pytest.approx(0.5 / special.ndtr(0.5))
    assert d.Censored(censored, high=1).logpdf(1) == pytest.approx(special.log_ndtr(-1))
    assert d.Censored(d.Truncated(d.Normal(), 0), high=1).logpdf(1) == pytest.approx(np.log(2 * special.ndtr(-1)))


@pytest.mark.parametrize("restrict", [d.Truncated, d.Censored])
def test_bad_arguments(restrict):
    with pytest.raises(ValueError, match="univariate"):
        restrict(d.Dirichlet([1, 1]), 0, 1)
    with pytest.raises(ValueError, match="must be below high"):
        restrict(d.Normal(), 1, 1)
    with pytest.raises(ValueError, match="do not broadcast"):
        restrict(d.Normal([0, 1]), [0, 1, 2])
