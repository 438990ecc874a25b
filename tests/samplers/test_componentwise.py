import numpy as np
import pytest

import mcstat as mc
from mcstat.distributions import Poisson
from tests.moments import assert_mean, assert_moments, quietly

target = mc.Target.from_function
RAMP = target(lambda k: np.log(k), k=mc.Integer(1, 4))


def test_a_fixed_scale_accepts_at_its_exact_rate():
    normal = target(lambda x: -0.5 * np.sum((x / [1, 100]) ** 2), x=mc.Real(2))
    trace = mc.ComponentwiseMetropolis(scale=[2.41758, 241.758]).sample(normal, 20_000, seed=1)
    assert_mean(trace.stats["acceptance_rate"].to_numpy().reshape(4, -1), 0.44)


def test_each_coordinate_finds_its_own_scale():
    sd = np.logspace(-8, 8, 5)
    trace = mc.ComponentwiseMetropolis().sample(
        target(lambda x: -0.5 * np.sum((x / sd) ** 2), x=mc.Real(5)), 5000, seed=1
    )
    assert_moments(trace["x"] / sd, np.zeros(5), np.ones(5))
    for tuning in trace.info["tuning"]:
        np.testing.assert_allclose(tuning["scale"] / sd, 2.41758, rtol=0.35)


def test_whole_steps_are_tuned_to_each_unbounded_integer():
    rates = np.array([0.3, 4.0, 1e6])
    trace = mc.IntegerWalk().sample(
        target(lambda k: Poisson(rates).logpdf(k).sum(), k=mc.Integer(0, np.inf, 3)), 10_000, seed=1
    )
    assert_moments(trace["k"], rates, rates, least_ess=3000)


@pytest.mark.parametrize("sampler", [mc.IntegerWalk(), mc.IntegerWalk(scale=0.1), mc.ComponentwiseMetropolis()])
@pytest.mark.parametrize("native", [True, False])
def test_integers_include_their_ends(sampler, native):
    k = sampler.sample(RAMP, 5000, chains=2, seed=1, native=native)["k"]
    assert_mean(k[..., None] == np.arange(1, 5), np.arange(1, 5) / 10)


def test_no_whole_step_is_zero():
    trace = quietly(mc.IntegerWalk(scale=0.1).sample, RAMP, 500, chains=1, seed=1)
    np.testing.assert_array_equal(abs(np.diff(trace["k"][0])), trace.stats["accepted"].to_numpy()[1:])


def test_whole_steps_are_refused_for_a_continuous_parameter():
    with pytest.raises(mc.ModelError, match="'x' is continuous"):
        mc.IntegerWalk().sample(target(lambda k, x: -k - x, k=mc.Integer(0, 5), x=mc.Positive()))


@pytest.mark.parametrize("kind", [mc.IntegerWalk, mc.ComponentwiseMetropolis])
def test_a_flat_density_on_all_integers_is_an_error(kind):
    with pytest.raises(mc.SamplingError, match="improper"):
        kind().sample(target(lambda k: 0.0 * k, k=mc.Integer(0, np.inf)), seed=1)


def test_whole_steps_do_not_depend_on_the_workers_or_on_which_loop_runs():
    class InPython(mc.IntegerWalk):
        def step(self, state, rng):
            return super().step(state, rng)

    runs = [(mc.IntegerWalk(), 1), (mc.IntegerWalk(), 4), (InPython(), 1)]
    first, *others = (quietly(each.sample, RAMP, 50, warmup=50, seed=1, workers=n)["k"] for each, n in runs)
    for other in others:
        np.testing.assert_array_equal(other, first)
