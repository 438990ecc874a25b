"""Python's own decisions: a tape must know where it holds, and Python must take over elsewhere."""

import itertools

import numpy as np
import pytest

from mcstat._engine import Evaluator, Function
from mcstat._engine.machine import MOST_PATHS
from tests.engine.tapes import LeftTheTape, in_numpy, taped

POINTS = np.random.default_rng(6).normal(size=(60, 3))


def evaluator_of(function, start):
    start = np.array(start, dtype=float)
    recorded = Function(function, start.size, 1, differentiate=True).recorded([start])
    assert recorded.obstacle is None
    return Evaluator(recorded)


def assert_right_everywhere(evaluator, function):
    found = [evaluator(point)[0] for point in POINTS]
    np.testing.assert_allclose(found, [in_numpy(function, point) for point in POINTS], rtol=1e-12)


def two_sided(x):
    if x[0] > 0:
        return x[1] ** 2
    elif x[1] > x[2]:
        return -np.inf
    return np.exp(x[2])


def halving(x):
    size, steps = abs(x[0]), 0
    while size > 0.25:
        size, steps = size / 2, steps + 1
    return size + steps


BRANCHING = {
    "two-sided": two_sided,
    "while": halving,
    "chained": lambda x: x[2] if -1 < x[0] < x[1] <= 1 else 0.0,
    "and, or, not": lambda x: (x[0] > 0 and x[1]) or (not x[2] > 0) * x[0],
    "max, min": lambda x: max(x) - min(x[0], 0.5),
    "sum, abs": lambda x: sum(abs(each) for each in x),
    "any, all": lambda x: x[0] * any(x > 1) + all(x[:2] > 0),
    "np.any": lambda x: -np.inf if np.any(x < -1) else np.sum(x),
    "sorted": lambda x: sorted(x)[1],
    "range": lambda x: sum(x[1] ** power for power in range(int(x[0]) + 2)),
    "list index": lambda x: [x[0], x[1]][int(x[2] > 0)],
    "data index": lambda x: np.arange(4.0)[(x > 0).sum()] * x[0],
    "slice": lambda x: x[: (x > 0).sum()].sum(),
    "mask": lambda x: np.sum(np.log(x[x > 0])),
    "data mask": lambda x: np.sum(np.arange(3.0)[x > 0]) * x[0],
    "nonzero": lambda x: np.sum(np.nonzero(x > 0)[0]) * x[0],
    "repeat": lambda x: np.repeat(x, (x > 0) + 1).sum(),
}


@pytest.mark.parametrize("function", BRANCHING.values(), ids=BRANCHING)
def test_every_branch_gets_its_own_tape(function):
    evaluator = evaluator_of(function, [1, 2, 3])
    assert_right_everywhere(evaluator, function)
    assert evaluator.obstacle is None
    without_python = Evaluator(Function(None, 3, 1, paths=tuple(evaluator.paths)))
    assert_right_everywhere(without_python, function)


def test_the_gradient_is_that_of_the_branch_taken():
    evaluator = evaluator_of(two_sided, [1, 2, 3])
    assert evaluator(np.array([-1.0, -1.0, 0.0]), True)[1].tolist() == [0, 0, 1]
    assert evaluator(np.array([1.0, 3.0, 0.0]), True)[1].tolist() == [0, 6, 0]


def test_beyond_the_limit_on_paths_python_answers_and_the_line_is_named():
    def function(x):
        return x[1] * int(20 * x[0])

    evaluator = evaluator_of(function, [1, 2, 3])
    assert_right_everywhere(evaluator, function)
    assert len(evaluator.paths) == MOST_PATHS
    assert "`return x[1] * int(20 * x[0])`" in str(evaluator.obstacle)
    assert "np.where" in str(evaluator.obstacle)
    assert evaluator(np.array([9.01, 1.0, 0.0]), True)[1] == pytest.approx([0, 180, 0])


def test_an_obstacle_in_one_branch_leaves_the_other_on_its_tape():
    def function(x):
        return x[1] if x[0] > 0 else float(x[2])

    evaluator = evaluator_of(function, [1, 2, 3])
    assert_right_everywhere(evaluator, function)
    assert len(evaluator.paths) == 1
    assert "Python number" in str(evaluator.obstacle)


def test_an_error_in_another_branch_is_raised():
    def function(x):
        if x[0] < 0:
            raise KeyError("negative")
        return x[0]

    with pytest.raises(KeyError, match="negative"):
        evaluator_of(function, [1])(np.array([-1.0]))


@pytest.mark.parametrize("use", [np.sum, lambda result: 0.0], ids=["used", "unused"])
@pytest.mark.parametrize("start", [[1, 2, 3], [-1, 2, 3]], ids=["succeeds", "raises"])
@pytest.mark.parametrize(
    "operation",
    [np.linalg.cholesky, lambda a: np.linalg.inv(a * (a > 0)), lambda a: np.linalg.solve(a * (a > 0), a)],
    ids=["cholesky", "inv", "solve"],
)
def test_a_caught_linear_algebra_error(operation, start, use):
    def function(x):
        try:
            return x[2] + use(operation(np.diag(x[:2])))
        except np.linalg.LinAlgError:
            return -7.0

    recorded = Function(function, 3, 1).recorded([np.array(start, dtype=float)])
    assert (recorded.obstacle is None) == (start[0] > 0)
    assert_right_everywhere(Evaluator(recorded), function)


@pytest.mark.parametrize("index", [3, -4, 1e9, -1e18, 1e300, np.inf, np.nan])
@pytest.mark.parametrize(
    "select",
    [
        lambda a, k: a[0][k],
        lambda a, k: a[0, k],
        lambda a, k: a.T[k, 1],
        lambda a, k: a[[0, 1], np.stack([0, k])].sum(),
        lambda a, k: np.take(a, k, axis=1).sum(),
        lambda a, k: (a[0, k], 1.0)[1],
    ],
)
def test_an_index_out_of_range_reaches_python(select, index):
    def function(x):
        return select(x[1:].reshape(2, 3), x[0].astype(int))

    point = np.array([index, 1, 2, 3, 4, 5, 6], dtype=float)
    with pytest.raises(LeftTheTape):
        taped(function, np.ones(7))(point)
    with pytest.raises((IndexError, OverflowError)):
        evaluator_of(function, np.full(7, 1.5))(point, True)


INTEGER_ARITHMETIC = {
    "quotient": lambda k: k[0] // k[1],
    "remainder": lambda k: k[0] % k[1],
    "reciprocal": lambda k: np.reciprocal(k[0]),
    "overflow": lambda k: k[0] ** 30 % 7,
    "product": lambda k: np.prod(np.tile(k, 20)) % 7,
    "narrow": lambda k: k.astype(np.int8)[0] * np.int8(100),
    "unsigned": lambda k: k.astype(np.uint64)[0] - k.astype(np.uint64)[1],
    "zero has no sign": lambda k: 1 / k[0] + 1 / -k[1],
}


@pytest.mark.parametrize("operation", INTEGER_ARITHMETIC.values(), ids=INTEGER_ARITHMETIC)
def test_integers_behave_as_in_numpy(operation):
    def function(x):
        return operation(x.astype(int))

    evaluator = evaluator_of(function, [1.5, 1.5])
    for point in itertools.product([-5.5, -0.5, 0.5, 1.5, 9.5, 1e30, np.nan], repeat=2):
        np.testing.assert_array_equal(evaluator(np.array(point))[0], in_numpy(function, point))


def test_a_negative_power_of_an_integer_raises():
    evaluator = evaluator_of(lambda x: x[0].astype(int) ** x[1].astype(int), [2.5, 2.5])
    with pytest.raises(ValueError, match="negative integer powers"):
        evaluator(np.array([1.5, -1.5]))
