import dataclasses

import attrs
import numpy as np
import pandas as pd
import pytest

import mcstat as mc
from tests.moments import assert_mean, assert_moments, quietly

target = mc.Target.from_function


class Slope:
    __slots__ = ()

    def parameters(self):
        return {"b": mc.Real()}

    def log_density(self, b):
        return -0.5 * np.sum((self.y - b * self.x) ** 2)


@attrs.frozen
class WithAttrs(Slope, mc.Target):
    x: np.ndarray
    y: np.ndarray


@dataclasses.dataclass(frozen=True)
class WithDataclass(Slope, mc.Target):
    x: "np.ndarray"
    y: "np.ndarray"


class Plain(Slope, mc.Target):
    def __init__(self, x, y):
        self.x, self.y = x, y


@pytest.mark.parametrize("cls", [WithAttrs, WithDataclass, Plain])
@pytest.mark.parametrize("convert", [list, np.float32, np.uint8, pd.Series])
def test_any_kind_of_class_with_any_form_of_data(cls, convert):
    x, y = [1, 2, 30], [2, 3, 70]
    given = cls(convert(x), convert(y))
    trace = mc.sample(given, seed=1)
    assert trace.info["native"]
    np.testing.assert_array_equal(trace["b"], mc.sample(Plain(np.float64(x), np.float64(y)), seed=1)["b"])
    assert type(given.x) is type(convert(x))


@pytest.mark.parametrize("convert", [np.array, pd.Series])
def test_nan_in_the_data_is_located(convert):
    with pytest.raises(mc.ModelError, match=r"NaN at y\[1\]"):
        mc.sample(Plain(np.ones(3), convert([1, np.nan, 2])))


def test_data_of_unequal_lengths_are_named():
    with pytest.raises(mc.ModelError, match=r"x has shape \(3,\); y has shape \(4,\)"):
        mc.sample(Plain(np.ones(3), np.ones(4)))


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (Plain, TypeError, "instance"),
        (lambda x: -x, TypeError, "from_function"),
        (target(lambda: 0.0), mc.ModelError, "no parameters"),
        (target(lambda x: -x, x=mc.Real), mc.ModelError, r"'x' needs a support"),
        (target(lambda sigma: -sigma, sigam=mc.Positive()), TypeError, "Did you mean 'sigma'"),
        (target(lambda x: None, x=mc.Real()), mc.ModelError, "scalar.*None"),
        (target(lambda x: 1j * x, x=mc.Real()), mc.ModelError, "real scalar"),
        (target(lambda x: (-x, [1, 2]), x=mc.Real()), mc.ModelError, "real scalar"),
    ],
)
def test_a_faulty_target_is_named(given, error, words):
    with pytest.raises(error, match=words):
        mc.sample(given)


def test_a_start_is_found_in_a_box_far_from_the_origin():
    def boxed(a, b):
        return 0.0 if 100 < a < 200 and -0.5 < b < 0 else -np.inf

    trace = mc.sample(target(boxed, a=mc.Real(), b=mc.Real()), 5000, seed=1)
    assert_moments(trace["a"], 150, 100**2 / 12)


def test_a_partial_start_is_completed_at_random():
    class Still(mc.MarkovSampler):
        def step(self, state, rng):
            return state

    model = target(lambda a, p: -a, a=mc.Positive(), p=mc.Simplex(3))
    trace = quietly(Still().sample, model, 1, warmup=0, init={"p": [0.2, 0.3, 0.5]})
    np.testing.assert_allclose(trace["p"][:, 0], [[0.2, 0.3, 0.5]] * 4)
    assert len(np.unique(trace["a"])) == 4


@pytest.mark.parametrize("native", [True, False])
def test_a_density_that_is_infinite_at_the_ends_of_its_support(native):
    arcsine = target(lambda t: -0.5 * np.log(t) - 0.5 * np.log1p(-t), t=mc.Interval(0, 1))
    sampler = mc.RandomWalkMetropolis(scale=15, increments="t")
    assert_moments(sampler.sample(arcsine, 3000, seed=1, native=native)["t"], 0.5, 0.125)


@pytest.mark.parametrize("log_density", [lambda s: -np.log(s), lambda s: -np.log(s) - s, lambda s: -np.log1p(s)])
def test_an_improper_density_on_a_half_line_is_called_so(log_density):
    with pytest.warns(mc.SamplingWarning, match="edge of what floating point can hold.*improper"):
        mc.sample(target(log_density, s=mc.Positive()), seed=1)


def test_each_support_has_the_right_jacobian():
    """Each density is flat or nearly so on the natural scale, so the Jacobian alone shapes the draws."""
    model = target(
        lambda o, c, r: -o[-1] + 1.5 * np.linalg.slogdet(c)[1] - 0.5 * np.trace(c),
        o=mc.Ordered(3, low=0),
        c=mc.CovarianceMatrix(2),
        r=mc.CorrelationMatrix(3),
    )
    trace = mc.NUTS(target_acceptance=0.95).sample(model, 4000, seed=1)
    assert_moments(trace["o"], [1, 2, 3], [1, 2, 3])
    assert_moments(trace["c"], 6 * np.eye(2), [[12, 6], [6, 12]])
    assert_mean(trace["r"][:, :, [0, 0, 1], [1, 2, 2]] ** 2, [0.25] * 3)
