"""Rewriting the graph may change the rounding of a result, and nothing more."""

import itertools

import numpy as np
import pytest
from scipy import special

from mcstat._engine import OutsideDomain, require_positive
from mcstat._engine.record import record
from tests.engine.tapes import in_numpy, taped

SIZE = 101
FLOORS = np.random.default_rng(5).uniform(1, 2, SIZE)


def _excess(x):
    """Exactly zero below all floors, but not if a floor is summed apart from the rest."""
    return sum(np.sum(np.maximum(x[1:], floor) - floor) for floor in (FLOORS, *FLOORS[:5]))


SUMS = {
    "difference": lambda x: np.sum(x[1:] - x[0]),
    "negated sum": lambda x: -np.sum(-x[0] + x[1:]),
    "large constant": lambda x: np.sum(x[1:] - 1e17 / 3),
    "infinite constant": lambda x: np.sum(np.tanh(x[1:]) - np.inf),
    "scalar factor": lambda x: np.sum(x[0] * x[1:]),
    "tiny factor": lambda x: np.sum(1e-300 * x[1:]),
    "zero factor": lambda x: np.sum(0.0 * x[1:]),
    "infinite factor": lambda x: np.sum(np.inf * np.cos(x[1:] * FLOORS)),
    "choice": lambda x: np.sum(np.where(x[0] > 0, np.log(x[1:]), -np.inf)),
    "normal": lambda x: np.sum(-0.5 * (np.tanh(x[1:]) / x[0]) ** 2 - np.log(x[0]) - 0.9),
    "negative binomial": lambda x: np.sum(special.gammaln(x[1:] + 1) - special.gammaln(x[0])),
    "comparison": lambda x: np.where(_excess(x) != 0, -np.inf, 0.0),
    "root": lambda x: np.sqrt(_excess(x)) + np.sqrt(-_excess(x)),
    "penalty": lambda x: -1e20 * _excess(x),
    "penalty inside": lambda x: np.sum(-1e20 * (np.maximum(x[1:], 0.1) - 0.1)),
    "signs": lambda x: np.sum(-(-x[1:] * -1) + -x[0] - -x[0] * 1) * 1 / 1 + 0,
}
LEVELS = [-np.inf, -1e300, -1.1, 0.0, 1e-300, 0.1, 1e17 / 3, 1e30 / 7, 1e300, np.inf, np.nan]


@pytest.mark.parametrize("function", SUMS.values(), ids=SUMS)
def test_sums_keep_their_value(function):
    tape = taped(function, np.linspace(1, 2, SIZE + 1))
    for scalar, element in itertools.product(LEVELS, repeat=2):
        point = [scalar, *[element] * SIZE]
        np.testing.assert_allclose(tape(point), in_numpy(function, point), rtol=1e-13, atol=1e-12)


def test_a_tiny_factor_stays_inside_a_sum_that_would_overflow():
    assert taped(lambda x: np.sum(1e-300 * x), [1, 2])([1e308, 1e308]) == pytest.approx(2e8)


def test_the_constant_terms_of_a_log_density_cost_nothing_per_element():
    def cost(with_constants):
        def function(x):
            scale = np.exp(x[0])
            require_positive(scale)
            terms = -0.5 * (x[1:] / scale) ** 2
            return x[0] + np.sum(terms - np.log(scale) - 0.9 if with_constants else terms)

        return record(function, np.ones(1000), False).tape.cost

    assert cost(True) - cost(False) < 200


def test_what_is_known_of_a_positive_value_holds_wherever_the_tape_runs():
    def function(x):
        scale = np.exp(x)
        require_positive(scale)
        part = scale[::-1]
        return [np.log(scale), abs(part), part > 0, part <= 0, part < np.inf, part > 1, np.isnan(part)]

    tape = taped(function, [1, 2])
    np.testing.assert_allclose(tape([-700, 700]), in_numpy(function, [-700, 700]), rtol=1e-14)
    for outside in (-800, 800, np.nan):
        with pytest.raises(OutsideDomain):
            tape([0, outside])
