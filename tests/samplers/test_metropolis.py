import numpy as np
import pytest
from scipy import stats

import mcstat as mc
from mcstat.distributions import (
    Beta,
    Dirichlet,
    Gamma,
    Laplace,
    LogNormal,
    Normal,
    Poisson,
    StudentT,
    Uniform,
)
from tests.moments import assert_mean, assert_moments

target = mc.Target.from_function
GAMMA = target(lambda x: 1.5 * np.log(x) - 2 * x, x=mc.Positive())
SIMPLEX = target(lambda p: np.log(p) @ [1.0, 2.0, 4.0], p=mc.Simplex(3))


class Scale(mc.Proposal):
    def propose(self, current, rng):
        current *= np.exp(rng.normal(size=current.size))
        return current

    def log_density(self, proposed, current):
        return LogNormal(np.log(current), 1).logpdf(proposed).sum()


class Shift(mc.Proposal):
    symmetric = True

    def propose(self, current, rng):
        return current + rng.normal(size=current.size)


def run(proposal, model, draws=4000):
    return mc.Metropolis(proposal).sample(model, draws, chains=2, warmup=100, seed=1)


@pytest.mark.parametrize("proposal", [Scale(), Shift(), Gamma(2, rate=1), stats.expon(), {"x": StudentT(3, 1, 1)}])
def test_the_hastings_term_and_the_change_of_scale(proposal):
    assert_moments(run(proposal, GAMMA)["x"], 1.25, 0.625)


@pytest.mark.parametrize(
    ("model", "proposal", "rate"),
    [
        (target(Beta(2.7, 6.3).logpdf, x=mc.Interval(0, 1)), Uniform(0, 1), 0.455265),
        (target(lambda x: -0.5 * x**2, x=mc.Real()), Laplace(0, 1), 0.837245),
    ],
)
def test_independence_samplers_accept_at_the_exact_rate(model, proposal, rate):
    assert_mean(run(proposal, model).stats["acceptance_rate"].to_numpy().reshape(2, -1), rate)


def test_a_mapping_is_matched_by_name_and_may_be_discrete():
    both = target(lambda k, x: Poisson(3).logpdf(k) - x, k=mc.Integer(0, np.inf), x=mc.Positive())
    trace = run({"x": Gamma(1, rate=0.7), "k": stats.nbinom(4, 0.5)}, both)
    assert_moments(trace["k"], 3, 3)
    assert_moments(trace["x"], 1, 1)


def test_a_simplex_takes_a_distribution_of_that_support():
    assert_mean(run(Dirichlet([1, 1, 2]), SIMPLEX)["p"], [0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    ("proposal", "model", "words"),
    [
        (Shift(), SIMPLEX, "unconstrained = True"),
        (Uniform(0, 1), SIMPLEX, "that very support"),
        (Dirichlet([1, 1]), target(lambda x: -x @ x, x=mc.Positive(2)), "that very support"),
        (Poisson(3), GAMMA, "'x' is continuous"),
        ({"X": Normal(0, 1)}, GAMMA, "Did you mean 'x'"),
        ({}, GAMMA, "no distribution for the parameter 'x'"),
        (Normal([0, 0], 1), GAMMA, "shape"),
    ],
)
def test_a_proposal_that_cannot_serve_the_target_is_refused(proposal, model, words):
    with pytest.raises(ValueError, match=words):
        run(proposal, model)


def test_a_proposal_needs_a_density_or_symmetry():
    class Silent(mc.Proposal):
        def propose(self, current, rng):
            return current

    with pytest.raises(TypeError, match="symmetric = True"):
        mc.Metropolis(Silent())


def test_a_density_that_denies_the_proposal_is_an_error():
    class Liar(Scale):
        def log_density(self, proposed, current):
            return Uniform(0, 1).logpdf(proposed)

    with pytest.raises(mc.SamplingError, match="must describe what propose does"):
        run(Liar(), GAMMA)


def test_a_fraction_for_an_integer_is_an_error():
    with pytest.raises(mc.SamplingError, match="integer parameter"):
        run(Shift(), target(lambda k: -k, k=mc.Integer(0, 9)))


def test_a_density_is_used_even_if_symmetry_is_inherited():
    class Both(Scale, Shift):
        pass

    assert_mean(run(Both(), GAMMA)["x"], 1.25)
