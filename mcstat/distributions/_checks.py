"""Conditions on numbers. One statement of each gives both a mask for the tape and a message for the user."""

import contextvars
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mcstat._engine import concrete, is_traced
from mcstat.distributions._values import always, diagonal, transposed

TOLERANCE = 1e-6
"""For sums to 1 and for symmetry. Wide enough for numbers that were stored in single precision."""

_LENIENT = contextvars.ContextVar("lenient", default=False)
is_lenient = _LENIENT.get


class lenient:
    """A context in which invalid parameters are no error: the log density is NaN for them.

    >>> from mcstat.distributions import Normal
    >>> with lenient():
    ...     Normal(0, [1, -1]).logpdf(0).round(3)
    array([-0.919,    nan])
    """

    def __enter__(self) -> None:
        self._token = _LENIENT.set(True)

    def __exit__(self, *exception: object) -> None:
        _LENIENT.reset(self._token)


def is_fixed(argument: Any) -> bool:
    """Whether an argument is known not to come from a model's parameters, which are NumPy values."""
    return isinstance(argument, int) or not (is_lenient() or is_traced(argument))


class Check(NamedTuple):
    holds: Any
    values: Any
    """What to quote where it does not hold, if anything."""
    demand: str
    """The words after "must"."""
    limit: Any = None
    """A number with which the demand ends."""
    axes: int = 0
    """How many trailing axes of `holds` run within one vector or matrix."""
    verb: str = "is"


def all_hold(checks: Iterable[Check]) -> Any:
    """A mask over the batch axes, or True."""
    mask: Any = True
    for check in checks:
        if not always(check.holds):
            holds = np.all(check.holds, axis=tuple(range(-check.axes, 0))) if check.axes else check.holds
            mask = holds if mask is True else mask & holds
    return mask


def first_failure(checks: Iterable[Check], name: str = "") -> str | None:
    """The first failure in words, such as "scale[3] is -1.0, but must be above 0"."""
    for check in checks:
        if always(check.holds) or (holds := concrete(check.holds)).all():
            continue
        index = tuple(np.argwhere(~holds)[0])
        position = f"[{','.join(map(str, index))}]" if index else ""
        subject = name + position if name else f"element {position}" if index else "the value"
        value, limit = (
            None if each is None else float(np.broadcast_to(concrete(each), holds.shape)[index])
            for each in (check.values, check.limit)
        )
        demand = check.demand if limit is None else f"{check.demand} {repr(limit).removesuffix('.0')}"
        if value is None:
            return f"{subject} must {demand}"
        return f"{subject} {check.verb} {value}, but must {demand}"
    return None


def finite(x: Any, axes: int = 0) -> Check:
    return Check(np.isfinite(x), x, "be finite", axes=axes)


def whole(x: Any, axes: int = 0) -> Check:
    return Check(np.floor(x) == x, x, "be a whole number", axes=axes)


def above(x: Any, low: Any, axes: int = 0) -> Check:
    return Check(x > low, x, "be above", low, axes)


def below(x: Any, high: Any, axes: int = 0) -> Check:
    return Check(x < high, x, "be below", high, axes)


def at_least(x: Any, low: Any, axes: int = 0) -> Check:
    return Check(x >= low, x, "be at least", low, axes)


def at_most(x: Any, high: Any, axes: int = 0) -> Check:
    return Check(x <= high, x, "be at most", high, axes)


def positive(x: Any, axes: int = 0) -> list[Check]:
    return [above(x, 0, axes), Check(x < np.inf, x, "be finite", axes=axes)]


def non_negative(x: Any, axes: int = 0) -> list[Check]:
    return [at_least(x, 0, axes), Check(x < np.inf, x, "be finite", axes=axes)]


def counts(x: Any, axes: int = 0) -> list[Check]:
    return [*non_negative(x, axes), whole(x, axes)]


def in_order(low: Any, high: Any, *, may_meet: bool) -> Check:
    if may_meet:
        holds = (low <= high) & (low < np.inf) & (high > -np.inf)
        return Check(holds, low, "leave room up to high, which is", high)
    return Check(low < high, low, "be below high, which is", high)


def on_simplex(x: Any) -> list[Check]:
    total = np.sum(x, axis=-1)
    return [at_least(x, 0, axes=1), Check(abs(total - 1) <= TOLERANCE, total, "sum to 1", verb="sums to")]


def positive_definite(matrix: Any, factor: Any) -> list[Check]:
    """`factor` is the matrix's `cholesky_or_nan`."""
    root = np.sqrt(abs(diagonal(matrix)))
    mirror = transposed(matrix)
    symmetric = abs(matrix - mirror) <= (TOLERANCE * root)[..., :, None] * root[..., None, :]
    return [
        finite(matrix, axes=2),
        Check(symmetric, matrix, "be symmetric with the element across the diagonal,", mirror, axes=2),
        Check(np.all(diagonal(factor) > 0, axis=-1), None, "be positive definite"),
    ]


def unit_diagonal(matrix: Any) -> Check:
    holds = (abs(matrix - 1) <= TOLERANCE) | ~np.eye(matrix.shape[-1], dtype=bool)
    return Check(holds, matrix, "be 1", axes=2)


class Rule(NamedTuple):
    """What a parameter must satisfy."""

    checks: Callable[[Any], list[Check]]
    axes: int = 0
    """0 for a number, 1 for a vector, 2 for a matrix."""
    propagates: bool = False
    """Whether `logpdf` goes without the checks, since NaN passes through its formula anyway.

    These are the parameters that hold a regression's long linear predictor.
    """


LOCATION = Rule(lambda x: [finite(x)], propagates=True)
FINITE = Rule(lambda x: [finite(x)])
BOUND = Rule(lambda x: [Check(~np.isnan(x), x, "be a number or an infinity")])
POSITIVE = Rule(positive)
NON_NEGATIVE = Rule(non_negative)
WHOLE = Rule(lambda x: [finite(x), whole(x)])
COUNT = Rule(counts)
PROBABILITY = Rule(lambda x: [at_least(x, 0), at_most(x, 1)])
NONZERO_PROBABILITY = Rule(lambda x: [above(x, 0), at_most(x, 1)])
PROBABILITIES = Rule(on_simplex, axes=1)
MATRIX = Rule(lambda x: [], axes=2)
"""The distribution checks it, with the Cholesky factor that it needs anyway."""
