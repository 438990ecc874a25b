import numpy as np
import pytest
from scipy import special, stats

import mcstat as mc
from mcstat.distributions import (
    Beta,
    Binomial,
    Categorical,
    Dirichlet,
    Exponential,
    Flat,
    Gamma,
    LogNormal,
    MultivariateNormal,
    Normal,
    Poisson,
    Uniform,
)
from tests.moments import assert_mean, assert_moments, quietly


def model(define):
    return type("Given", (mc.Model,), {"define": lambda self, m: define(m)})()


COUNTS = np.array([3, 5, 4, 0])


@model
def poisson(m):
    rate = m.parameter("rate", Gamma(2, rate=1))
    m.derived("chance_of_none", np.exp(-rate))
    m.observe("y", Poisson(rate), COUNTS)


@model
def triangle(m):
    a = m.parameter("a", Flat(), support=mc.Interval(0, 1))
    m.parameter("b", Flat(), support=mc.Interval(0, 1 - a))


@pytest.mark.parametrize("native", [True, False])
def test_a_conjugate_posterior(native):
    trace = mc.sample(poisson, seed=1, native=native)
    assert trace.variables == ("rate", "chance_of_none")
    assert_moments(trace["rate"], 14 / 5, 14 / 25)
    np.testing.assert_allclose(trace["chance_of_none"], np.exp(-trace["rate"]), rtol=1e-14)


def test_a_model_is_a_target():
    assert list(poisson.parameters()) == ["rate"]
    assert isinstance(poisson.parameters()["rate"], mc.Positive)
    expected = stats.gamma.logpdf(1.5, 2) + stats.poisson.logpmf(COUNTS, 1.5).sum()
    assert poisson.log_density(rate=1.5) == pytest.approx(expected)
    assert poisson.log_density(rate=-1) == -np.inf
    assert poisson.derived(rate=1.5) == {"chance_of_none": np.exp(-1.5)}
    with pytest.raises(TypeError, match="Did you mean 'rate'"):
        poisson.log_density(rate=1, rat=1)


@pytest.mark.parametrize("native", [True, False])
def test_bounds_may_depend_on_earlier_parameters(native):
    trace = mc.sample(triangle, seed=1, native=native, init={"b": 0.7})
    assert_mean(trace["a"], 1 / 3)
    assert_mean(trace["b"], 1 / 3)
    assert (trace["a"] + trace["b"]).max() < 1


def test_dependent_bounds_survive_wrapping_the_model():
    wrapped = mc.Target.from_function(triangle.log_density, **triangle.parameters())
    assert_mean(mc.RandomWalkMetropolis(moves=10).sample(wrapped, seed=1, native=True)["b"], 1 / 3)


def test_a_prior_with_dependent_bounds_keeps_its_normalisation():
    nested = model(lambda m: m.parameter("b", Uniform(0, m.parameter("a", Uniform(0, 1)))))
    assert_mean(mc.sample(nested, seed=1, native=True)["b"], 0.25)


def test_a_narrower_support_is_intersected_with_the_priors():
    ordered = model(lambda m: m.parameter("x", Exponential(rate=1), support=mc.Ordered(2)))
    assert_mean(mc.sample(ordered, seed=1)["x"], [0.5, 1.5])


def test_factors_and_scipy_distributions():
    def define(m):
        x = m.parameter("x", stats.norm(0, 1), shape=(2, 3))
        m.factor("pull", -0.5 * (x - 2) ** 2)

    trace = mc.sample(model(define), seed=1, native=True)
    assert_moments(trace["x"], np.ones(6).reshape(2, 3), np.full(6, 0.5))
    assert list(trace.draws.columns[:4]) == ["x[0,0]", "x[0,1]", "x[0,2]", "x[1,0]"]


def test_integer_parameters_can_index():
    def define(m):
        means = m.parameter("means", Normal([0, 2], 1))
        m.observe("y", Normal(means[m.parameter("label", Categorical(p=[0.5, 0.5]))], 1), 1.5)

    trace = mc.sample(model(define), 3000, seed=1, native=True)
    assert_mean(trace["label"], special.expit((1.5**2 - 0.5**2) / 4))


def test_an_overridden_log_density_is_honoured():
    class Tilted(type(poisson)):
        def log_density(self, **values):
            return super().log_density(**values) - 2 * values["rate"]

    assert_mean(mc.sample(Tilted(), seed=1, native=True)["rate"], 2)


@pytest.mark.parametrize("native", [True, False])
def test_changing_a_value_in_place_leaves_the_trace_alone(native):
    def define(m):
        x = m.parameter("x", Normal(0, 1), shape=2)
        m.derived("same", x)
        x += 100
        m.derived("moved", x)

    trace = quietly(mc.sample, model(define), 50, seed=1, native=native)
    np.testing.assert_array_equal(trace["same"], trace["x"])
    np.testing.assert_array_equal(trace["moved"], trace["x"] + 100)


def observing(make, data):
    return model(lambda m: m.observe("y", make(m.parameter("p", Beta(2, 2))), data))


@pytest.mark.parametrize(
    ("make", "data", "words"),
    [
        (lambda p: Normal(p, 1), [1.0, 2.0, np.nan], r"'y'.*\[2\].*(?i:nan)"),
        (lambda p: Normal(p, 1), [1.0, None], r"'y'.*\[1\]"),
        (lambda p: Normal(p, 1), np.ma.array([1.0, 2.0], mask=[False, True]), r"'y'.*\[1\]"),
        (lambda p: Normal(p, 1), ["a", "b"], "'y' must be.*numbers"),
        (lambda p: Normal(p, 1), [[1, 2], [3]], "'y' must be a rectangular"),
        (lambda p: Poisson(p), [1, -1], r"'y'.*\[1\]"),
        (lambda p: Poisson(p), [[1, 2], [2.5, 0]], r"'y'.*\[1, ?0\]"),
        (lambda p: Binomial(5, p=p), [1, 6], r"'y'.*\[1\]"),
        (lambda p: LogNormal(p, 1), [1.0, -2.0], r"'y'.*\[1\]"),
        (lambda p: Uniform(-p, 1), [0.5, 1.5], r"'y\[1\]'|'y'.*\[1\]"),
        (lambda p: Normal(p, [1, -1]), [0, 0], r"'y\[1\]'.*-1"),
        (lambda p: Normal(p * np.ones(3), 1), np.ones(4), r"'y' have shape \(4,\).*\(3,\)"),
        (lambda p: Normal(p * np.ones(3), 1), np.ones((3, 1)), r"'y' have shape \(3, 1\)"),
        (lambda p: MultivariateNormal([p, p], np.eye(2)), np.ones((5, 1)), r"'y' have shape \(5, 1\)"),
    ],
)
def test_bad_data_are_named_with_their_position(make, data, words):
    with pytest.raises(mc.ModelError, match=words):
        mc.sample(observing(make, data))


def test_bad_data_in_the_fields_are_named():
    with pytest.raises(mc.ModelError, match=r"NaN at sigma\[1\]"):
        mc.sample(mc.examples.EightSchools([1, 2], [1, np.nan]))
    with pytest.raises(mc.ModelError, match=r"y has shape \(2,\); sigma has shape \(3,\)"):
        mc.sample(mc.examples.EightSchools([1, 2], [1, 2, 3]))


def test_a_start_of_zero_density_names_chain_and_term():
    uniform = model(lambda m: m.observe("y", Uniform(0, m.parameter("top", Gamma(2, rate=1))), [1.0, 3.0]))
    with pytest.raises(mc.ModelError, match=r"chain 1.*top=2.*'y\[1\]' is -inf"):
        mc.sample(uniform, chains=2, init=[{"top": 4}, {"top": 2}])
    with pytest.raises(mc.ModelError, match=r"chain 0.*'top' is outside its support"):
        mc.sample(uniform, init={"top": -1})


def comes_and_goes(m):
    if m.parameter("a", Normal(0, 1)) > 1.5:
        m.parameter("b", Normal(0, 1))


@pytest.mark.parametrize(
    ("define", "error", "words"),
    [
        (lambda m: [m.parameter("a", Normal(0, 1)) for _ in range(2)], mc.ModelError, "'a' is used twice"),
        (lambda m: m.parameter(Normal(0, 1), "a"), TypeError, "must be a name"),
        (lambda m: m.parameter("a", mc.Positive()), TypeError, r"Flat\(\), support="),
        (lambda m: m.parameter("a", Normal(0, 1), shap=3), TypeError, "Did you mean 'shape'"),
        (lambda m: m.parameter("a", Normal([0, 0], 1), shape=3), mc.ModelError, "'a'.*shape"),
        (lambda m: m.parameter("a", Dirichlet([1, 1]), support=mc.Positive()), mc.ModelError, "'a'"),
        (lambda m: m.parameter("a", Normal(0, -1)), mc.ModelError, "'a'.*-1"),
        (lambda m: m.parameter("a", Uniform(2, 1)), mc.ModelError, "'a'"),
        (lambda m: m.observed("y", Normal(0, 1), 1), AttributeError, "Did you mean 'observe'"),
        (lambda m: m.observe("y", Normal(0, 1), 1), mc.ModelError, "no parameters"),
        (lambda m: m.derived("d", [m.parameter("a", Normal(0, 1)), "text"]), mc.ModelError, "'d'"),
        (comes_and_goes, mc.ModelError, "'b'.*same names and shapes"),
    ],
)
def test_a_faulty_definition_is_named(define, error, words):
    with pytest.raises(error, match=words):
        mc.sample(model(define), seed=1)


def test_prior_predictive():
    draws = poisson.prior_predictive(4000, seed=1)
    assert {name: x.shape for name, x in draws.items()} == {
        "rate": (4000,),
        "chance_of_none": (4000,),
        "y": (4000, 4),
    }
    assert draws["y"].dtype == np.int64
    assert_moments(draws["y"][None], [2] * 4, [4] * 4)
    assert_mean((draws["y"][:, 0] - draws["rate"])[None] ** 2, 2)
    np.testing.assert_equal(poisson.prior_predictive(5, seed=2), poisson.prior_predictive(5, seed=2))


def test_prior_predictive_respects_narrowed_supports():
    def define(m):
        m.parameter("half", Normal(0, 1), shape=50, support=mc.Positive())
        m.parameter("sorted", Normal(0, 1), support=mc.Ordered(2))

    draws = model(define).prior_predictive(seed=1)
    assert_mean(draws["half"].mean(axis=1)[None], np.sqrt(2 / np.pi))
    assert_mean(draws["sorted"][None], np.array([-1, 1]) / np.sqrt(np.pi))


def test_prior_predictive_draws_from_the_prior_that_is_sampled():
    """x ~ N(mu, 1) cut at 0 without renormalising tilts mu by Φ(mu), to a skew normal of mean 1/√π."""
    tilted = model(lambda m: m.parameter("x", Normal(m.parameter("mu", Normal(0, 1)), 1), support=mc.Positive()))
    assert_mean(tilted.prior_predictive(seed=1)["mu"][None], 1 / np.sqrt(np.pi))
    assert_mean(quietly(mc.sample, tilted, seed=1)["mu"], 1 / np.sqrt(np.pi))


def test_a_flat_prior_has_no_draws():
    with pytest.raises(mc.ModelError, match="'alpha' cannot be drawn"):
        mc.examples.Bioassay().prior_predictive()


def test_posterior_predictive_and_pointwise_likelihood():
    trace = mc.sample(poisson, chains=2, seed=1)
    replicates = poisson.posterior_predictive(trace, seed=2)
    assert list(replicates) == ["y"]
    assert_moments(replicates["y"], [14 / 5] * 4, [14 / 5 + 14 / 25] * 4)
    expected = stats.poisson.logpmf(COUNTS, trace["rate"][..., None])
    np.testing.assert_allclose(poisson.log_likelihood(trace)["y"], expected)


def test_a_trace_of_another_model_is_refused():
    with pytest.raises(mc.ModelError, match="no draws of the parameter 'rate'"):
        poisson.log_likelihood(mc.Trace.from_arrays({"other": np.ones((1, 5))}))
    with pytest.raises(mc.ModelError, match=r"'rate' has shape \(2,\)"):
        poisson.log_likelihood(mc.Trace.from_arrays({"rate": np.ones((1, 5, 2))}))
