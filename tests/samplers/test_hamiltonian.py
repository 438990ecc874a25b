import math

import numpy as np
import pytest
from scipy import linalg

import mcstat as mc
from mcstat.samplers.hamiltonian import correlations
from tests.moments import assert_mean, assert_moments, quietly

target = mc.Target.from_function


def normal(covariance, mean=0.0):
    precision = np.linalg.inv(covariance)
    return target(lambda x: -0.5 * (x - mean) @ precision @ (x - mean), x=mc.Real(len(precision)))


def directions(trace):
    return [chain["directions"] for chain in trace.info["tuning"]]


def kinds(trace):
    return {finding.kind for finding in trace.check().findings if finding.serious}


@pytest.mark.parametrize("step_size", [0.3, 1.0, 1.9])
def test_langevin_has_the_right_covariance_at_every_step_size(step_size):
    covariance = np.array([[1.5, 0.35], [0.35, 1.0]])
    x = mc.Langevin(step_size=step_size).sample(normal(covariance), 40_000, seed=1)["x"]
    assert_mean(x[..., :, None] * x[..., None, :], covariance, least_ess=2000)


@pytest.mark.parametrize(("step_size", "rate"), [(1.0, 0.920833), (1.5, 0.745848)])
def test_langevin_accepts_at_the_exact_rate(step_size, rate):
    trace = mc.Langevin(step_size=step_size).sample(normal(np.eye(1)), 50_000, seed=1)
    assert_mean(trace.stats["accepted"].to_numpy().reshape(4, -1), rate)


@pytest.mark.parametrize("step_size", [0.11, 0.5, 1.1])
@pytest.mark.parametrize("max_depth", [1, 3, 10])
def test_nuts_is_exact_however_badly_it_is_tuned(step_size, max_depth):
    """A long run on a skewed target, which shows a slip in the tree's weights or turning checks."""
    shapes = np.array([1.0, 4.0])
    log_gammas = target(lambda x: np.sum(shapes * x - np.exp(x)), x=mc.Real(2))
    sampler = mc.NUTS(step_size=step_size, max_depth=max_depth)
    x = quietly(sampler.sample, log_gammas, 50_000, thin=2, seed=1)["x"]
    assert_moments(np.exp(x), shapes, shapes, least_ess=1000)


@pytest.mark.parametrize("step_size", [1.2, 1.8])
def test_halving_rough_steps_is_exact(step_size):
    log_gamma = target(lambda x: 2 * x - np.exp(x), x=mc.Real())
    trace = quietly(mc.NUTS(step_size=step_size, halving=True).sample, log_gamma, 200_000, seed=1)
    assert (trace.stats["steps"] >= 2 ** (trace.stats["tree_depth"] + 1)).mean() > 0.01
    assert_moments(np.exp(trace["x"]), 2, 2, least_ess=10_000)


def test_halving_removes_the_divergences_of_a_mild_funnel():
    with_it, without = (
        quietly(mc.NUTS(halving=halving).sample, mc.examples.EightSchools(), 10_000, seed=1)
        for halving in (None, False)
    )
    assert with_it.stats["divergent"].sum() < without.stats["divergent"].sum() / 5


def test_hmc_is_exact_with_a_long_coarse_trajectory():
    log_gamma = target(lambda x: 2 * x - np.exp(x), x=mc.Real())
    x = quietly(mc.HMC(step_size=0.8, steps=5).sample, log_gamma, 50_000, seed=1)["x"]
    assert_moments(np.exp(x), 2, 2, least_ess=10_000)


def test_jitter_breaks_the_period_that_traps_plain_hmc():
    # Leapfrog turns a standard normal's phase by 2·asin(ε/2) a step: ten of these make a full circle.
    options = {"step_size": 2 * np.sin(np.pi / 10), "steps": 10}
    plain = quietly(mc.HMC(**options, jitter=0, length_jitter=0).sample, normal(np.eye(1)), seed=1)
    assert np.ptp(plain["x"], axis=1).max() < 1e-9
    assert_moments(mc.HMC(**options).sample(normal(np.eye(1)), 2000, seed=1)["x"], 0, 1)


@pytest.mark.parametrize("sampler", [mc.NUTS(), mc.HMC(), mc.Langevin()], ids=["nuts", "hmc", "langevin"])
def test_warmup_finds_scales_sixteen_orders_apart_and_a_distant_centre(sampler):
    sd, mean = np.array([1e-8, 1e-3, 1.0, 1e4, 1e8]), np.array([0.0, 50.0, -1e4, 0.0, 1e9])
    wide = target(lambda x: -0.5 * np.sum(((x - mean) / sd) ** 2), x=mc.Real(5))
    assert_moments((sampler.sample(wide, 2000, seed=1)["x"] - mean) / sd, np.zeros(5), np.ones(5))


def test_a_start_at_the_mode_is_fine():
    assert_moments(mc.NUTS().sample(normal(np.eye(2)), init={"x": 0}, seed=1)["x"], [0, 0], [1, 1])


def test_a_constant_gradient_does_not_block_the_other_scales():
    def log_density(x):
        return -x[0] / 100 - 0.5 * (x[1] / 1e-3) ** 2 if x[0] > 0 else -np.inf

    x = mc.NUTS().sample(target(log_density, x=mc.Real(2)), 4000, seed=1)["x"]
    assert_moments(x, [100, 0], [1e4, 1e-6])


def test_the_metric_stays_diagonal_for_independent_parameters():
    assert directions(mc.NUTS().sample(normal(np.diag(np.logspace(-2, 2, 40))), seed=1)) == [0] * 4


@pytest.mark.parametrize("size", [2, 20, 300])
def test_the_metric_becomes_correlated_where_that_pays(size):
    covariance = 0.999 + 0.001 * np.eye(size)
    trace = mc.NUTS().sample(normal(covariance), 500, seed=1)
    assert min(directions(trace)) >= 1
    assert trace.stats["steps"].mean() < 20
    assert_moments(trace["x"][..., 0], 0, 1)


def test_the_kind_of_metric_can_be_chosen():
    correlated = normal(0.95 + 0.05 * np.eye(3))
    assert directions(mc.NUTS(metric="diagonal").sample(correlated, 3000, seed=1)) == [0] * 4
    learned = mc.NUTS(metric="correlated").sample(correlated, seed=1).info["tuning"][0]["metric"]
    # Exact for a normal target, but that a stretch of less than 1.1 is left out.
    assert abs(np.log(linalg.eigvalsh(learned, 0.95 + 0.05 * np.eye(3)))).max() < 2 * np.log(1.1)


@pytest.mark.parametrize("cls", [mc.NUTS, mc.HMC, mc.Langevin])
def test_fixed_tuning_stays_fixed(cls):
    covariance = np.array([[4.0, -1.9], [-1.9, 1.0]])
    trace = cls(step_size=0.9, metric=covariance, jitter=0).sample(normal(covariance), 2000, seed=1)
    assert (trace.stats["step_size"] == 0.9).all()
    np.testing.assert_allclose(trace.info["tuning"][0]["metric"], covariance)
    assert trace.stats["acceptance_rate"].mean() > 0.85


@pytest.mark.parametrize("wanted", [0.6, 0.95])
def test_the_acceptance_rate_follows_its_target(wanted):
    trace = mc.NUTS(target_acceptance=wanted).sample(normal(np.eye(30)), warmup=1000, seed=1)
    assert trace.stats["acceptance_rate"].mean() == pytest.approx(wanted, abs=0.04)


def test_a_funnel_is_reported():
    funnel = target(lambda v, x: -(v**2) / 18 - 4.5 * v - 0.5 * np.exp(-v) * np.sum(x**2), v=mc.Real(), x=mc.Real(9))
    with pytest.warns(mc.SamplingWarning) as caught:
        trace = mc.NUTS().sample(funnel, seed=1)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert "energy" in kinds(trace)


def test_divergences_are_counted_also_when_thinned_away():
    quartic = target(lambda x: -(x**4), x=mc.Real())
    whole, thinned = (quietly(mc.NUTS(step_size=1.2).sample, quartic, 600 // k, thin=k, seed=1) for k in (1, 3))
    count = whole.stats["divergent"].sum()
    assert thinned.stats["divergent"].sum() < count
    assert f"{count:,} of 2,400 transitions diverged" in str(thinned.check())


def test_the_depth_limit_is_kept_and_reported():
    trace = quietly(mc.NUTS(step_size=0.01, max_depth=4).sample, normal(np.eye(5)), 100, seed=1)
    assert trace.stats["steps"].max() == 15
    assert "tree_depth" in kinds(trace)


def test_the_step_search_is_capped():
    noise = iter(-100.0 * np.arange(10**6))
    with pytest.raises(mc.SamplingError, match="random or discontinuous"):
        mc.NUTS().sample(target(lambda x: next(noise) - x**2, x=mc.Real()), seed=1, native=False)


def test_warmup_keeps_to_values_that_plain_python_can_take():
    poisson = target(lambda x: 3000 * x - 1000 * math.exp(x), x=mc.Real())
    for seed in range(10):
        assert quietly(mc.NUTS().sample, poisson, 10, warmup=30, seed=seed)["x"].max() < 2


def test_an_integer_parameter_is_refused():
    with pytest.raises(mc.ModelError, match="integer parameter 'k'"):
        mc.NUTS().sample(target(lambda k: -k, k=mc.Integer(0, 5)))


@pytest.mark.parametrize(("size", "count"), [(6, 9), (500, 160)])
def test_the_fit_solves_its_equation(size, count):
    """Exactly, from any points that span the space; and without breaking down when they are few."""
    rng = np.random.default_rng(1)
    wide = linalg.orth(rng.normal(size=(size, 3)))
    covariance = np.eye(size) + 999 * wide @ wide.T
    x = rng.multivariate_normal(np.zeros(size), covariance, count) * rng.uniform(1, 3, size=(count, 1))
    scales, found, stretches = correlations.fit(x, -x @ np.linalg.inv(covariance), np.ones(size))
    fitted = (np.eye(size) + (found.T * (stretches**2 - 1)) @ found) * np.outer(scales, scales)
    ratios = linalg.eigvalsh(covariance, fitted)
    assert ratios.max() < (2 if count > size else 30)
    assert ratios.min() > (0.5 if count > size else 0.1)
