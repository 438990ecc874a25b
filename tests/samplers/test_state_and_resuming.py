"""The state is all there is to a chain: what users may do with it, and that a chain goes on from a copy."""

import functools

import numpy as np
import pytest

import mcstat as mc
from mcstat.samplers.driver import Request, prepare
from tests.moments import assert_moments, quietly
from tests.samplers.subjects import SUBJECTS, Jump

GAMMA = mc.Target.from_function(lambda x: 1.5 * np.log(x) - 2 * x, x=mc.Positive())
PRECISION = np.linalg.inv([[1, 0.99, 0], [0.99, 1, 0], [0, 0, 9]])


def kinked(x):
    value = -0.5 * x @ PRECISION @ x
    if x[2] > 4:
        value -= x[2] - 4
    return value


def new_chain(sampler):
    request = Request(100, 1, 300, 1, 5, {"x": [0, 0, 0]}, None, None, None)
    return prepare(mc.Target.from_function(kinked, x=mc.Real(3)), request, lambda _: sampler, True)[1][0]


def run_to(chain, iteration):
    while chain.iteration < iteration:
        chain._iterate(iteration, 1.0)


@pytest.mark.parametrize("name", SUBJECTS)
def test_a_chain_stopped_and_resumed_in_and_after_warmup_equals_the_unbroken_one(name):
    sampler = SUBJECTS[name].sampler
    unbroken, chain = new_chain(sampler), new_chain(sampler)
    run_to(unbroken, 400)
    for stop in (1, 97, 250, 330):
        run_to(chain, stop)
        snapshot, chain = chain.snapshot(), new_chain(sampler)
        assert all(value.dtype != object for value in snapshot.values())
        chain.restore(snapshot)
    run_to(chain, 400)
    np.testing.assert_array_equal(chain.columns[:, 30:], unbroken.columns[:, 30:])
    np.testing.assert_equal(*({k: v[30:] for k, v in each.stats.items()} for each in (chain, unbroken)))
    np.testing.assert_equal(chain.snapshot(), unbroken.snapshot())


@pytest.mark.parametrize("name", SUBJECTS)
def test_tuning_ends_with_warmup(name):
    chain = new_chain(SUBJECTS[name].sampler)
    run_to(chain, 300)
    tuning = dict(chain.tuning)
    run_to(chain, 400)
    np.testing.assert_equal(dict(chain.tuning), tuning)


@pytest.mark.parametrize("base", [mc.NUTS, mc.HMC, mc.Langevin, mc.RandomWalkMetropolis])
def test_a_subclass_of_a_native_sampler_is_called_and_gets_the_same_draws(base):
    class Counting(base):
        def __init__(self):
            super().__init__()
            self.label = "mine"

        def step(self, state, rng):
            return super().step(state, rng).with_stats(mine=1)

    target = mc.Target.from_function(kinked, x=mc.Real(3))
    ours, theirs = (quietly(each.sample, target, 50, warmup=200, seed=1) for each in (base(), Counting()))
    np.testing.assert_array_equal(theirs["x"], ours["x"])
    assert (theirs.stats["mine"] == 1).all()
    assert theirs.stats.drop(columns="mine").equals(ours.stats)


def test_native_steps_can_be_combined_in_a_users_step():
    class Both(mc.MarkovSampler):
        def step(self, state, rng):
            return mc.RandomWalkMetropolis(scale=0.5).step(self.nuts.step(state, rng), rng)

        nuts = mc.NUTS()

    assert_moments(Both().sample(GAMMA, chains=2, warmup=20, seed=1)["x"], 1.25, 0.625)


@pytest.mark.parametrize("native", [True, False])
def test_a_state_gives_density_gradient_and_values_and_cannot_be_harmed(native):
    seen = []

    class Look(Jump):
        def step(self, state, rng):
            there = state.at([np.log(2.0)])
            there.position[:] = there.gradient[:] = 99
            seen.append((there.log_density, there.gradient[0], there.values["x"], there.at([np.nan]).log_density))
            return state

    quietly(Look().sample, GAMMA, 1, chains=1, warmup=0, native=native)
    assert seen == [pytest.approx((2.5 * np.log(2) - 4, 2.5 - 4, 2, -np.inf))]


@pytest.mark.parametrize(
    ("step", "error", "words"),
    [
        (lambda state: state.position, TypeError, "must return a state"),
        (lambda state: state.at([1, 2]), ValueError, r"shape \(1,\)"),
        (lambda state: state.at([np.inf]), mc.SamplingError, "zero density"),
        (lambda state: state.with_tuning(scale=2), mc.SamplingError, "adapt"),
        (lambda state: state.with_stats(note="text"), TypeError, "'note'"),
    ],
)
def test_a_faulty_step_is_named(step, error, words):
    class Faulty(mc.MarkovSampler):
        def step(self, state, rng):
            return step(state)

    with pytest.raises(error, match=words):
        Faulty().sample(GAMMA, 5, warmup=0)


def test_statistics_attached_only_sometimes_do_not_linger():
    class Sometimes(mc.MarkovSampler):
        def step(self, state, rng):
            new = state.at(state.position + rng.normal(size=1))
            is_accepted = np.log(rng.random()) < new.log_density - state.log_density
            return new.with_stats(moved=True, where=new.values["x"]) if is_accepted else state

    trace = quietly(Sometimes().sample, GAMMA, 200, chains=1, seed=1)
    moved = trace.stats["moved"].to_numpy()
    np.testing.assert_array_equal(moved[1:], np.diff(trace["x"][0]) != 0)
    np.testing.assert_allclose(trace.stats["where"], np.where(moved, trace["x"][0], np.nan))


def test_a_stuck_chain_is_reported():
    class Still(mc.MarkovSampler):
        def step(self, state, rng):
            return state

    with pytest.warns(mc.SamplingWarning, match="stuck"):
        Still().sample(GAMMA, 100, seed=1)


def test_combined_native_samplers_keep_their_own_tuning_and_each_others_alarms():
    members = mc.NUTS(step_size=1.2), mc.HMC(step_size=0.01, steps=1), mc.RandomWalkMetropolis()

    class All(mc.MarkovSampler):
        def initialize(self, state, rng):
            return functools.reduce(lambda state, member: member.initialize(state, rng), members, state)

        def step(self, state, rng):
            return functools.reduce(lambda state, member: member.step(state, rng), members, state)

    trace = quietly(All().sample, mc.Target.from_function(lambda x: -(x**4), x=mc.Real()), 200, warmup=0, seed=1)
    assert trace.stats["divergent"].any()
    assert trace.stats["step_size"].max() < 0.02
