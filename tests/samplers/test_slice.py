"""Slice and HitAndRun, which share their move and their warm-up."""

import itertools

import numpy as np
import pytest

import mcstat as mc
from mcstat.distributions import Poisson
from mcstat.samplers.driver import Request, prepare
from tests.moments import assert_mean, assert_moments, quietly

target = mc.Target.from_function
NORMAL = target(lambda x: -0.5 * x**2, x=mc.Real())
METHODS = ["stepping_out", "doubling"]

each_sampler = pytest.mark.parametrize("kind", [mc.Slice, mc.HitAndRun])
each_method = pytest.mark.parametrize("method", METHODS)


def correlated(correlation, sd):
    precision = np.linalg.inv(correlation + (1 - correlation) * np.eye(len(sd)))
    return target(lambda x: -0.5 * (x / sd) @ precision @ (x / sd), x=mc.Real(len(sd)))


@each_sampler
@each_method
def test_a_long_tailed_target(kind, method):
    x = kind(method=method).sample(target(lambda x: -np.sqrt(x), x=mc.Positive()), 10_000, seed=1)["x"]
    assert_moments(x, 6, 84)
    assert_mean(x < 1, 0.264241)


@each_method
def test_it_is_the_exact_slice_sampler_where_slices_are_intervals(method):
    root = target(lambda x: np.where(x > 0, -np.sqrt(abs(x)), -np.inf), x=mc.Real())
    x = mc.Slice(method=method).sample(root, 50_000, seed=1)["x"]
    assert_mean((x[:, 1:] - 6) * (x[:, :-1] - 6) / 84, 0.642857)


@pytest.mark.parametrize(
    "sampler", [mc.Slice(width=0.5, method="doubling"), mc.Slice(width=3, max_steps=2), mc.Slice(width=2)]
)
def test_modes_of_unequal_width_get_their_shares(sampler):
    # Doubling reaches the narrow mode from the wide one more easily than the reverse. Its test must undo that.
    apart = target(lambda x: np.where((abs(x - 2) < 2) | (abs(x - 5.2) < 0.2), 0.0, -np.inf), x=mc.Real())
    x = sampler.sample(apart, 100_000, seed=1, init={"x": 1.0})["x"]
    assert_mean(x > 4.5, 1 / 11, least_ess=5000)


@each_sampler
@each_method
def test_a_cauchy_target(kind, method):
    cauchy = target(lambda x: -np.log1p(x**2), x=mc.Real())
    assert_mean(kind(method=method).sample(cauchy, 10_000, seed=1)["x"] > 3, 0.102416)


@each_sampler
@each_method
@pytest.mark.parametrize("width", [None, 1.0])
def test_a_start_a_million_widths_away(kind, method, width):
    assert_moments(kind(method=method, width=width).sample(NORMAL, seed=1, init={"x": 1e6})["x"], 0, 1)


@each_sampler
@each_method
@pytest.mark.parametrize("width", [None, 1.0])
@pytest.mark.parametrize("native", [True, False])
def test_an_endless_slice_is_an_error(kind, method, width, native):
    sigmoid = target(lambda x: -np.logaddexp(0, -x), x=mc.Real())
    with pytest.raises(mc.SamplingError, match="improper"):
        kind(method=method, width=width).sample(sigmoid, seed=1, native=native)


@each_sampler
def test_a_flat_density_on_all_integers_is_an_error(kind):
    with pytest.raises(mc.SamplingError, match="improper"):
        kind().sample(target(lambda k: 0.0 * k, k=mc.Integer(0, np.inf)), seed=1)


def test_a_density_that_changes_under_the_chain_is_an_error():
    calls = itertools.count()
    sinking = target(lambda x: -(x**2) - 100.0 * next(calls), x=mc.Real())
    with pytest.raises(mc.SamplingError, match="probably random"):
        mc.Slice().sample(sinking, seed=1, native=False)


@each_sampler
@each_method
def test_a_halted_machine_ends_the_move_at_once(kind, method):
    request = Request(10, 1, 10, 1, 1, None, None, None, None)
    chain = prepare(correlated(0.5, np.ones(30)), request, lambda _: kind(method=method), False)[1][0]
    start, before = chain.position.copy(), chain.density.native.evaluations
    chain.density.halt()
    chain._take_turn(chain._turn.address)
    assert chain.density.native.evaluations - before <= 6
    np.testing.assert_array_equal(chain.position, start)


@each_sampler
@each_method
def test_integers_beside_a_continuous_parameter(kind, method):
    # The rate is Gamma(3, 1), so k is negative binomial.
    model = target(
        lambda k, rate: Poisson(rate).logpdf(k) + 2 * np.log(rate) - rate, k=mc.Integer(0, np.inf), rate=mc.Positive()
    )
    trace = kind(method=method).sample(model, 10_000, seed=1)
    assert_moments(trace["k"], 3, 6)
    assert_mean(trace["k"] == 0, 1 / 8)
    assert_moments(trace["rate"], 3, 3)


def test_integers_that_another_sampler_leaves_at_the_centres_of_their_cells():
    class Centring(mc.Slice):
        def step(self, state, rng):
            return super().step(state.at(np.rint(state.position)), rng)

    model = target(lambda k: np.log(k), k=mc.Integer(1, 3))
    k = Centring(width=0.4, max_steps=2).sample(model, 8000, chains=2, warmup=0, seed=1)["k"]
    assert_mean(k[..., None] == [1, 2, 3], np.array([1, 2, 3]) / 6)


@pytest.mark.parametrize(("kind", "least_ess"), [(mc.Slice, 2000), (mc.HitAndRun, 1000)])
def test_it_learns_ill_scaled_correlated_directions(kind, least_ess):
    sd = np.logspace(-3, 3, 6)
    trace = kind().sample(correlated(0.99, sd), seed=1)
    assert_moments(trace["x"] / sd, np.zeros(6), np.ones(6))
    assert trace.ess().min() > least_ess
    assert trace.stats["evaluations"].mean() < 6 * 6


@each_sampler
def test_the_tuning_shown_can_be_fixed(kind):
    model = correlated(0.99, np.array([0.1, 10.0]))
    tuning = kind().sample(model, seed=1).info["tuning"][0]
    trace = kind(**tuning).sample(model, seed=2)
    np.testing.assert_allclose(trace.info["tuning"][0]["covariance"], tuning["covariance"])
    assert trace.info["tuning"][0]["width"] == tuning["width"]
    assert trace.ess().min() > 1000


@each_sampler
def test_the_kind_of_directions_can_be_chosen(kind):
    model = correlated(0.9, np.ones(2))
    for covariance, axes in (("diagonal", 1), ("correlated", 2)):
        tuning = quietly(kind(covariance=covariance).sample, model, 10, seed=1).info["tuning"][0]
        assert np.ndim(tuning.get("covariance", tuning["width"])) == axes


def test_widths_and_directions_follow_the_slices_and_not_the_draws():
    class Dragged(mc.Slice):
        """Each iteration starts in another well of a diagonal row, as a Gibbs block might."""

        def step(self, state, rng):
            return super().step(state.at(state.position % 1000 + 1000 * rng.integers(10)), rng)

    wells = target(lambda x: -0.5 * np.sum((x % 1000 - 500) ** 2), x=mc.Real(2))
    trace = quietly(Dragged().sample, wells, 10, seed=1, init={"x": [500, 500]})
    for tuning in trace.info["tuning"]:
        scales = np.sqrt(np.linalg.eigvalsh(tuning["covariance"])) if "covariance" in tuning else tuning["width"]
        assert 1 < min(scales) <= max(scales) < 15


def test_hit_and_run_crosses_between_regions_that_no_axis_joins():
    def squares(x):
        return np.where((abs(x - 1).max() < 1) | (abs(x + 0.5).max() < 0.5), 0.0, -np.inf)

    x = mc.HitAndRun().sample(target(squares, x=mc.Real(2)), 20_000, seed=1)["x"]
    assert_mean(x[..., 0] < 0, 1 / 5)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: mc.Slice(width=0), ValueError, "width must be a positive"),
        (lambda: mc.Slice(width="wide"), TypeError, "width must be a number"),
        (lambda: mc.Slice(width=[1, 2]).sample(NORMAL), ValueError, r"width has shape \(2,\)"),
        (lambda: mc.HitAndRun(method="dubling"), ValueError, "Did you mean 'doubling'"),
    ],
)
def test_bad_settings(make, error, words):
    with pytest.raises(error, match=words):
        make()
