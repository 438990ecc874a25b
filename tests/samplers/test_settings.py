import dataclasses
import inspect
import pickle

import attrs
import numpy as np
import pytest

import mcstat as mc

NORMAL = mc.Target.from_function(lambda x: -0.5 * np.sum(x**2), x=mc.Real(2))


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: mc.NUTS(stepsize=1), TypeError, "Did you mean 'step_size'"),
        (lambda: mc.NUTS(metric="diagnal"), ValueError, "Did you mean 'diagonal'"),
        (lambda: mc.NUTS(metric=[[1, 2], [2, 1]]), ValueError, "positive definite"),
        (lambda: mc.NUTS(metric=[1, np.nan]), ValueError, "positive variances"),
        (lambda: mc.NUTS(target_acceptance=80), ValueError, "between 0 and 1"),
        (lambda: mc.NUTS(max_depth=64), ValueError, "at most 30"),
        (lambda: mc.HMC(steps=2.5), TypeError, "steps must be a whole number"),
        (lambda: mc.Langevin(step_size=-1), ValueError, "step_size"),
        (lambda: mc.RandomWalkMetropolis(increments="laplas"), ValueError, "Did you mean 'laplace'"),
        (lambda: mc.RandomWalkMetropolis(scale="big"), TypeError, "scale must be a number"),
        (lambda: mc.NUTS(metric=np.ones(3)).sample(NORMAL), ValueError, "2 unconstrained coordinates"),
        (lambda: mc.RandomWalkMetropolis(covariance=np.eye(3)).sample(NORMAL), ValueError, r"\(3, 3\)"),
    ],
)
def test_a_bad_setting_fails_at_once(make, error, words):
    with pytest.raises(error, match=words):
        make()


@pytest.mark.parametrize("sample", [mc.sample, mc.NUTS().sample])
@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"draws": 0}, ValueError, "draws must be at least 1"),
        ({"draws": 1e3}, TypeError, "draws must be a whole number"),
        ({"chain": 2}, TypeError, "Did you mean 'chains'"),
        ({"warmup": -1}, ValueError, "warmup"),
        ({"thin": 0}, ValueError, "thin"),
        ({"workers": 0}, ValueError, "workers"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": "one"}, TypeError, "seed"),
        ({"native": "no"}, TypeError, "native"),
        ({"init": [0, 0]}, TypeError, "mapping"),
        ({"init": [{"x": 0}] * 3}, ValueError, "3 starts, but there are 4 chains"),
        ({"init": {"X": 0}}, ValueError, "Did you mean 'x'"),
        ({"init": {"x": [0, 0, 0]}}, mc.ModelError, r"shape \(2,\)"),
        ({"init": {"x": [0, np.nan]}}, mc.ModelError, "chain 0.*'x'"),
    ],
)
def test_a_bad_argument_fails_at_once(sample, options, error, words):
    with pytest.raises(error, match=words):
        sample(NORMAL, **options)


def test_settings_are_frozen_and_picklable():
    sampler = pickle.loads(pickle.dumps(mc.NUTS(max_depth=7)))
    with pytest.raises(AttributeError):
        sampler.max_depth = 8
    assert sampler.max_depth == 7


def test_mc_sample_takes_the_arguments_of_sampler_sample():
    assert inspect.signature(mc.sample) == inspect.signature(mc.NUTS().sample)


def test_seeds_may_be_generators_or_sequences():
    sequence = np.random.SeedSequence(3)
    first, second = (mc.sample(NORMAL, seed=sequence) for _ in range(2))
    np.testing.assert_array_equal(first["x"], second["x"])
    rng = np.random.default_rng(3)
    assert not np.array_equal(mc.sample(NORMAL, seed=rng)["x"], mc.sample(NORMAL, seed=rng)["x"])


def test_subclasses_of_every_kind_keep_or_replace_the_settings():
    @dataclasses.dataclass
    class WithField(mc.NUTS):
        extra: float = 1.0

    class WithAttribute(mc.NUTS):
        max_depth = 2

    assert mc.NUTS().sample(NORMAL, seed=1).draws.equals(WithField().sample(NORMAL, seed=1).draws)
    assert (WithAttribute().max_depth, WithAttribute(max_depth=3).max_depth) == (2, 3)


def test_a_redeclared_setting_is_still_checked():
    @attrs.frozen
    class Unchecked(mc.NUTS):
        max_depth: int = 0

    with pytest.raises(ValueError, match="max_depth must be at least 1"):
        Unchecked().sample(NORMAL)
