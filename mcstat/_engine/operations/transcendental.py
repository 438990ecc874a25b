"""Powers, exponentials, logarithms and angles."""

import math

import numpy as np
from scipy import special

from mcstat._engine.graph import Node
from mcstat._engine.native import elementary
from mcstat._engine.operations.arithmetic import chain, chain_divide, equal, is_zero, square, where
from mcstat._engine.operations.elementwise import BY_UFUNC, Derivative, Elementwise, elementwise

_INLINE, _LIBM = 8, 60  # the cost of one element, in additions


def _undo_exp(a: Node) -> Node | None:
    return a.arguments[0] if a.operation is exp and a in a.graph.positive else None


def _simplify_power(a: Node, b: Node) -> Node | None:
    match b.scalar:
        case 0:
            return a.graph.constant(1.0)
        case 1:
            return a
        case 2:
            return square(a)
        case 3:
            return square(a) * a
        case 4:
            return square(square(a))
        case 0.5:
            return sqrt(a)
        case -1:
            return 1.0 / a
        case -2:
            return square(1.0 / a)
    return None


sqrt = elementwise(np.sqrt, lambda a: math.sqrt(a), lambda g, y, a: chain_divide(0.5 * g, y), cost=4)
exp = elementwise(np.exp, lambda a: elementary.exp(a), lambda g, y, a: chain(g, y), cost=_INLINE)
log = elementwise(
    np.log, lambda a: elementary.log(a), lambda g, y, a: chain_divide(g, a), simplify=_undo_exp, cost=_INLINE
)
log1p = elementwise(np.log1p, lambda a: elementary.log1p(a), lambda g, y, a: chain_divide(g, 1.0 + a), cost=_INLINE)
expit = elementwise(special.expit, lambda a: elementary.expit(a), lambda g, y, a: chain(g, y * (1.0 - y)), cost=_INLINE)
softplus = elementwise(
    lambda a: np.logaddexp(0.0, a),
    lambda a: elementary.logaddexp(0.0, a),
    lambda g, y, a: chain(g, expit(a)),
    name="softplus",
    cost=2 * _INLINE,
)
logaddexp = elementwise(
    np.logaddexp,
    lambda a, b: elementary.logaddexp(a, b),
    lambda g, y, a, b: chain(g, exp(a - y)),
    lambda g, y, a, b: chain(g, exp(b - y)),
    simplify=lambda a, b: softplus(b) if a.scalar == 0 else softplus(a) if b.scalar == 0 else None,
    cost=2 * _INLINE,
)
power: Elementwise = elementwise(
    np.power,
    lambda a, b: math.pow(a, b),
    lambda g, y, a, b: chain(g, chain(b, power(a, b - 1.0))),
    lambda g, y, a, b: chain(g, chain(y, log(a))),
    simplify=_simplify_power,
    cost=_LIBM,
)


def _from_libm(ufunc: np.ufunc, *derivatives: Derivative) -> Elementwise:
    scalar = (lambda a: ufunc(a)) if ufunc.nin == 1 else (lambda a, b: ufunc(a, b))
    return elementwise(ufunc, scalar, *derivatives, cost=_LIBM)


sin = _from_libm(np.sin, lambda g, y, a: chain(g, cos(a)))
cos: Elementwise = _from_libm(np.cos, lambda g, y, a: -chain(g, sin(a)))
sinh = _from_libm(np.sinh, lambda g, y, a: chain(g, cosh(a)))
cosh: Elementwise = _from_libm(np.cosh, lambda g, y, a: chain(g, sinh(a)))
hypot = _from_libm(
    np.hypot,
    lambda g, y, a, b: chain(g, chain_divide(a, y)),
    lambda g, y, a, b: chain(g, chain_divide(b, y)),
)
_from_libm(np.expm1, lambda g, y, a: chain(g, exp(a)))
_from_libm(np.log2, lambda g, y, a: chain_divide(g, a * math.log(2)))
_from_libm(np.log10, lambda g, y, a: chain_divide(g, a * math.log(10)))
_from_libm(np.tan, lambda g, y, a: chain(g, 1.0 + y * y))
_from_libm(np.tanh, lambda g, y, a: chain(g, 1.0 - y * y))
_from_libm(np.arcsin, lambda g, y, a: chain_divide(g, sqrt(1.0 - a * a)))
_from_libm(np.arccos, lambda g, y, a: -chain_divide(g, sqrt(1.0 - a * a)))
_from_libm(np.arctan, lambda g, y, a: chain_divide(g, 1.0 + a * a))
_from_libm(np.arcsinh, lambda g, y, a: chain_divide(g, hypot(a, 1.0)))
_from_libm(np.arccosh, lambda g, y, a: chain_divide(g, sqrt(a * a - 1.0)))
_from_libm(np.arctanh, lambda g, y, a: chain_divide(g, 1.0 - a * a))
_from_libm(
    np.arctan2,
    lambda g, y, a, b: chain(g, b / (a * a + b * b)),
    lambda g, y, a, b: -chain(g, a / (a * a + b * b)),
)


def _times_logarithm(a: Node, logarithm: Node, of: Node) -> Node:
    """a · logarithm, but 0 where a is 0, unless the logarithm's argument is NaN."""
    if a.value is not None and a.value.all():
        return a * logarithm
    # Only the logarithm is masked, and only where it is not finite, so the slope in `a` survives at a = 0.
    masked = is_zero(a) * equal(of, of) * (1.0 - BY_UFUNC[np.isfinite](logarithm))
    return a * where(masked, 0.0, logarithm)


BY_UFUNC.update(
    {
        # Unlike `power`, it takes no square root for the exponent ½, so it gives ∞ for −∞ and not NaN.
        np.float_power: lambda a, b: power(where(equal(b, 0.5) * equal(a, -math.inf), math.inf, a), b),
        np.exp2: lambda a: power(2.0, a),
        np.deg2rad: lambda a: a * (math.pi / 180),
        np.radians: lambda a: a * (math.pi / 180),
        np.rad2deg: lambda a: a * (180 / math.pi),
        np.degrees: lambda a: a * (180 / math.pi),
        special.log_expit: lambda a: -softplus(-a),
        special.log1p: log1p,
        special.expm1: BY_UFUNC[np.expm1],
        special.xlogy: lambda a, b: _times_logarithm(a, log(b), b),
        special.xlog1py: lambda a, b: _times_logarithm(a, log1p(b), b),
    }
)
