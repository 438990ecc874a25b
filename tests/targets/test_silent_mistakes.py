"""Ways of writing a model that would give a wrong answer with no error, were they not caught."""

import math

import numpy as np
import pandas as pd
import pytest

import mcstat as mc
from mcstat.distributions import Beta, Flat, Normal, Uniform
from tests.moments import assert_mean, quietly
from tests.targets.test_model import model

target = mc.Target.from_function


class Mean(mc.Model):
    def __init__(self, data, use):
        self.data, self.use = data, use

    def define(self, m):
        m.observe("y", Normal(m.parameter("mu", Normal(0, 1e6)), 1), self.use(self.data))


@pytest.mark.parametrize(
    ("data", "use", "mean"),
    [
        ([1.0, 2, 3, 4], lambda y: 2 * y, 5),
        ((0, 0, 1, 1), lambda y: np.ones(4) * (y == 1), 0.5),
        ({"y": [1.0, 2]}, lambda d: d["y"] + d["y"], 3),
        (pd.Series([100, 120], dtype=np.int8), lambda y: y**2, 12200),
        (pd.DataFrame({"y": np.int8([100, 120])}), lambda d: d.y**2, 12200),
        (np.array([100_000, 200_000]), lambda y: y**4 / 1e20, 8.5),
        ([1.0, 3.0], lambda y: [y.index(3.0)], 1),
    ],
)
def test_lists_and_integers_behave_as_float_arrays(data, use, mean):
    given = Mean(data, use)
    trace = mc.sample(given, chains=2, seed=1)
    assert_mean(trace["mu"], mean)
    assert_mean(given.posterior_predictive(trace, seed=1)["y"].mean(axis=-1), mean)


class Summed(mc.Target):
    def __init__(self, y, use=lambda y: y):
        self.y, self.use = y, use

    def parameters(self):
        return {"mu": mc.Real()}

    def log_density(self, mu):
        return -0.5 * np.sum((self.use(self.y) - float(mu)) ** 2)


def test_a_nan_that_pandas_would_skip_is_refused_unless_the_model_handles_it():
    y = pd.Series([1, 2, np.nan, 3])
    with pytest.raises(mc.ModelError, match=r"NaN at y\[2\]"):
        mc.sample(Summed(y))
    assert_mean(mc.sample(Summed(y, lambda y: y.dropna().to_numpy()), 400, chains=2, warmup=100, seed=1)["mu"], 2)


def test_a_model_that_changes_its_data_is_refused_and_the_data_are_restored():
    class Destructive(Summed):
        def log_density(self, mu):
            self.y -= mu
            return -0.5 * np.sum(self.y**2)

    y = np.array([1.0, 2.0])
    with pytest.raises(mc.ModelError, match="changes its own data, y"):
        mc.sample(Destructive(y))
    assert y.tolist() == [1, 2]


def test_a_random_derived_quantity_is_not_frozen():
    rng = np.random.default_rng(1)
    coin = model(lambda m: m.derived("next", rng.random() < m.parameter("p", Beta(9, 1))))
    for seed in range(6):
        assert "derived" in quietly(mc.sample, coin, 10, seed=seed).info["notice"]


def test_python_that_is_left_in_a_native_run_is_not_entered_by_two_threads():
    class Scratch(Summed):
        def log_density(self, mu):
            return -0.5 * mu**2

        def derived(self, mu):
            self.y[:] = float(mu)
            return {"slow": np.sin(self.y)[-1], "later": self.y[0]}

    trace = quietly(mc.sample, Scratch(np.zeros(20_000)), 300, seed=1, workers=4)
    np.testing.assert_array_equal(trace["later"], trace["mu"])


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (lambda m: -(m.parameter("a", Normal(0, 1)) ** 2), "m.factor"),
        (lambda m: m.factor("f", m.parameter("a", Normal(0, 1)) > 0), "np.where"),
    ],
)
def test_a_term_that_would_not_mean_what_it_says_is_refused(define, words):
    with pytest.raises(mc.ModelError, match=words):
        mc.sample(model(define))


def test_an_observation_that_comes_and_goes_has_no_predictions():
    def define(m):
        if m.parameter("a", Normal(0, 1)) > 0:
            m.observe("y", Normal(0, 1), 1.0)

    with pytest.raises(mc.ModelError, match="'y' is there at some draws only"):
        model(define).prior_predictive(seed=1)


@pytest.mark.parametrize("sampler", [mc.Gibbs(), mc.RandomWalkMetropolis()], ids=["gibbs", "walk"])
def test_an_improper_integer_target_does_not_pass(sampler):
    try:
        said = str(quietly(sampler.sample, target(lambda k: 0.0 * k, k=mc.Integer(0, np.inf)), seed=1).check())
    except mc.SamplingError as error:
        said = str(error)
    assert "improper" in said


def located(prior, centre):
    return model(lambda m: m.observe("y", Normal(m.parameter("mu", prior), 1), centre + np.array([1, 2, 3, 4.0])))


@pytest.mark.parametrize(("prior", "centre"), [(Uniform(-1e5, 1e5), 0), (Uniform(-1e8, 1e8), 0), (Flat(), 1e10)])
def test_nuts_arrives_from_absurdly_far_away(prior, centre):
    for seed in range(4):
        assert_mean(mc.sample(located(prior, centre), seed=seed)["mu"] - centre, 2.5)


def test_bounds_too_far_away_for_floating_point_are_reported():
    with pytest.warns(mc.SamplingWarning, match="bounds of 'mu' are so far away"):
        mc.RandomWalkMetropolis(moves=5).sample(located(Uniform(-1e16, 1e16), 0), seed=1, init={"mu": 2})


def test_a_wrong_gradient_is_seen_from_a_stationary_start():
    class Wrong(Summed):
        def log_density(self, mu):
            return -0.5 * math.pow(mu, 2)

        def gradient(self, mu):
            return {"mu": mu}

    with pytest.raises(mc.ModelError, match="gradient for 'mu' is wrong"):
        mc.sample(Wrong(None), init={"mu": 0})


def test_a_run_can_start_from_a_row_of_a_trace():
    schools = mc.examples.EightSchools()
    trace = mc.sample(schools, seed=1)
    again = quietly(
        mc.NUTS(step_size=1e-9, max_depth=1).sample, schools, 1, warmup=0, init={n: trace[n][0, -1] for n in trace}
    )
    np.testing.assert_allclose(again["theta"][0, 0], trace["theta"][0, -1], atol=1e-6)


def test_integer_parameters_can_be_put_in_an_array():
    counts = target(lambda z: -0.1 * np.sum(np.array([30 - z, z, 2]) ** 2), z=mc.Integer(0, 30))
    assert_mean(mc.sample(counts, seed=1, native=True)["z"], 15)
