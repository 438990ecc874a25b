import numpy as np
import pytest

import mcstat as mc
from tests.moments import assert_moments, quietly


class Exponential(mc.Target):
    def parameters(self):
        return {"x": mc.Positive(2)}

    def log_density(self, x):
        return -x.sum()

    def derived(self, x):
        return {"total": x.sum()}


class Direct(mc.Sampler):
    def __init__(self, make=lambda size, rng: {"x": rng.exponential(size=(size, 2))}):
        self.make = make

    def draw(self, target, size, rng):
        return self.make(size, rng)


def test_one_method_makes_a_sampler():
    trace = Direct().sample(Exponential(), seed=1)
    assert_moments(trace["total"], 2, 2)
    again = quietly(Direct().sample, Exponential(), 100, thin=3, seed=1, workers=4)
    np.testing.assert_array_equal(again["x"], trace["x"][:, 2:300:3])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda size, rng: {"x": rng.normal(size=(size, 2))}, "impossible draw.*'x'"),
        (lambda size, rng: {"x": rng.exponential(size=size)}, "shape"),
        (lambda size, rng: {"y": rng.exponential(size=(size, 2))}, "'y', which is no parameter"),
    ],
)
def test_wrong_draws_are_refused(make, words):
    with pytest.raises(mc.SamplingError, match=words):
        Direct(make).sample(Exponential())


def test_a_markov_sampler_can_draw_too():
    draws = mc.NUTS().draw(Exponential(), 4000, np.random.default_rng(1))
    assert list(draws) == ["x"]
    assert_moments(draws["x"][None], [1, 1], [1, 1])
