import math

import numpy as np
import pytest
from scipy import stats

import mcstat as mc
from mcstat.distributions import Beta, Dirichlet, Gamma, Laplace, Normal, Poisson, StudentT, Uniform
from tests.moments import assert_mean, quietly

target = mc.Target.from_function
CAUCHY = target(lambda x: -np.log1p(x**2), x=mc.Real())
NORMAL = target(lambda x: -0.5 * x**2, x=mc.Real())
GEOMETRIC = target(lambda k: k * np.log(0.9), k=mc.Integer(0, np.inf))
TAILS, SUPPORT = ["proposal_tails"], ["proposal_support"]


def kinds(model, proposal, seed=1, chains=2, **options):
    trace = quietly(mc.Metropolis(proposal).sample, model, 20, warmup=30, chains=chains, seed=seed, **options)
    return [finding["kind"] for finding in trace.info["findings"]]


def test_normal_proposals_for_a_cauchy_target_warn_for_every_seed():
    assert all(kinds(CAUCHY, Normal(0, 1), seed, chains=1 + seed % 4) == TAILS for seed in range(20))
    assert kinds(CAUCHY, Normal(0, 1), init={"x": 12.788}) == TAILS
    with pytest.warns(mc.SamplingWarning, match="tails are too light: at x="):
        mc.Metropolis(Normal(0, 1)).sample(CAUCHY, 200, warmup=50, seed=1)


def test_heavier_tails_pass_and_are_right():
    trace = mc.Metropolis(StudentT(0.5, 0, 1)).sample(CAUCHY, 2000, chains=2, warmup=100, seed=1)
    assert_mean(trace["x"] > 3, 0.102416)


@pytest.mark.parametrize(
    ("model", "proposal"),
    [
        (CAUCHY, StudentT(0.5, 0, 1)),
        (target(Beta(2.7, 6.3).logpdf, x=mc.Interval(0, 1)), Uniform(0, 1)),
        (target(Gamma(4.85, rate=1).logpdf, x=mc.Positive()), Gamma(4, rate=4 / 4.85)),
        (NORMAL, Laplace(0, 1)),
        (NORMAL, Laplace(0, 1 / 3)),
        (NORMAL, Normal(0, 0.9)),
        (NORMAL, Uniform(-8, 8)),
        (GEOMETRIC, stats.nbinom(1, 0.08)),
        (target(lambda x: -0.5 * x @ x, x=mc.Real(3)), StudentT(4, 0, 1)),
    ],
)
def test_proposals_that_cover_the_target_pass(model, proposal):
    assert not any(kinds(model, proposal, seed, chains=1 + seed) for seed in range(4))


@pytest.mark.parametrize(
    ("model", "proposal", "expected"),
    [
        (NORMAL, Normal(0, 0.5), TAILS),
        (target(lambda x: -0.5 * (x / 1e-6) ** 2, x=mc.Real()), Normal(0, 5e-7), TAILS),
        (target(Beta(0.5, 2).logpdf, x=mc.Interval(0, 1)), Beta(2, 2), TAILS),
        (target(lambda x: -0.5 * np.log(x - 1) - x, x=mc.Interval(1, np.inf)), StudentT(2, 1, 1), TAILS),
        (target(lambda p: np.log(p) @ [-0.5, 2, 2], p=mc.Simplex(3)), Dirichlet([3, 3, 3]), TAILS),
        (target(lambda x, y: -0.5 * x**2 - np.log1p(y**2), x=mc.Real(), y=mc.Real()), Normal(0, 2), TAILS),
        (GEOMETRIC, Poisson(9), TAILS),
        (NORMAL, Uniform(-3, 3), SUPPORT),
        (NORMAL, stats.expon(), SUPPORT),
        (target(lambda x: -x if x > 0 else -np.inf, x=mc.Real()), stats.expon(0.01), SUPPORT),
        (GEOMETRIC, stats.geom(0.08), SUPPORT),
    ],
)
def test_proposals_that_do_not_are_found(model, proposal, expected):
    assert all(kinds(model, proposal, seed, chains=1 + seed) == expected for seed in range(4))


def test_the_probes_survive_the_users_errors_and_leave_the_draws_alone():
    class Unchecked(mc.Metropolis):
        def _findings(self, chains):
            yield from ()

    def fragile(x):
        if abs(x) > 6:
            raise KeyError("too far")
        return -math.cosh(x)

    model = target(fragile, x=mc.Real())
    traces = [quietly(kind(Normal(0, 1)).sample, model, 50, warmup=0, seed=1) for kind in (mc.Metropolis, Unchecked)]
    np.testing.assert_array_equal(traces[0]["x"], traces[1]["x"])
    assert not traces[0].info["findings"]
