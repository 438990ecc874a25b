"""Special functions. The tape calls SciPy's own C code, so there is nothing to compile or to get wrong."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.special import cython_special

from mcstat._engine.assembler import Assembler
from mcstat._engine.graph import Node
from mcstat._engine.instruction import OK, Instruction, loop
from mcstat._engine.native import call_float
from mcstat._engine.operations.arithmetic import chain, chain_divide, is_zero, where
from mcstat._engine.operations.elementwise import BY_UFUNC, Derivative, Elementwise
from mcstat._engine.operations.transcendental import exp, log, log1p, sqrt

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_TWO_BY_ROOT_PI = 2 / math.sqrt(math.pi)
_RELATIVE_STEP = 1e-5
_COST = 120

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def _c_address(name: str, arity: int) -> int:
    """The address of the double-precision variant of a function in SciPy's Cython interface."""
    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    for exported in (name, *(f"__pyx_fuse_{variant}{name}" for variant in range(4))):
        capsule = cython_special.__pyx_capi__.get(exported)
        if capsule is not None and _capsule_name(capsule) == signature:
            return _capsule_pointer(capsule, signature)
    raise NotImplementedError(f"this version of SciPy does not export {name}")


def _call_loop(it: Instruction) -> int:
    function, arity = it.indices[0], it.indices[1]
    a, b, c, out = it.a, it.b, it.c, it.out
    for i in range(it.n):
        if arity == 1:
            out[i] = call_float(function, a[i], 0)
        elif arity == 2:
            out[i] = call_float(function, a[i * it.p], b[i * it.q], 0)
        else:
            out[i] = call_float(function, a[i * it.p], b[i * it.q], c[i * it.r], 0)
    return OK


_CALL_LOOP = loop(_call_loop)


class _Special(Elementwise):
    def __init__(self, name: str, *derivatives: Derivative) -> None:
        super().__init__(name, getattr(special, name), _CALL_LOOP, derivatives, cost=_COST)

    def _table(self, assembler: Assembler) -> int:
        arity = len(self.derivatives)
        return assembler.store(np.array([_c_address(self.name, arity), arity], dtype=np.int64))


def _central_difference(function: Callable[[Node], Node], x: Node) -> Node:
    step = _RELATIVE_STEP * x
    return (function(x + step) - function(x - step)) / (2.0 * step)


def _differenced(position: int) -> Derivative:
    """The slope in a shape parameter, which has no closed form; good to about nine digits."""

    def derivative(g: Node, y: Node, *arguments: Node) -> Node:
        operation: Any = y.operation
        before, after = arguments[:position], arguments[position + 1 :]
        return chain(g, _central_difference(lambda x: operation(*before, x, *after), arguments[position]))

    return derivative


def _trigamma(a: Node) -> Node:
    """ψ′(a) = Σ 1/(a + k)² over the first ten k, plus the asymptotic series at a + 10; reflected below 0."""
    is_negative = BY_UFUNC[np.less](a, a.graph.constant(0.0))
    x = where(is_negative, 1.0 - a, a)
    t = 1.0 / (x + 10.0)
    s = t * t
    series = t + s * (0.5 + t * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * (5 / 66))))))
    for k in range(10):
        series = series + 1.0 / ((x + float(k)) * (x + float(k)))
    sine = BY_UFUNC[np.sin](math.pi * a)
    return where(is_negative, math.pi**2 / (sine * sine) - series, series)


def _normal_density(a: Node) -> Node:
    return exp(-0.5 * (a * a) - _LOG_ROOT_TWO_PI)


def _gamma_density(a: Node, x: Node) -> Node:
    return exp(chain(a - 1.0, log(x)) - x - gammaln(a))


def _beta_density(a: Node, b: Node, x: Node) -> Node:
    return exp(chain(a - 1.0, log(x)) + chain(b - 1.0, log1p(-x)) - betaln(a, b))


def _t_density(df: Node, x: Node) -> Node:
    return exp(-0.5 * (df + 1.0) * log1p(x * x / df) - betaln(0.5 * df, 0.5)) / sqrt(df)


digamma = _Special("psi", lambda g, y, a: chain(g, _trigamma(a)))
gammaln = _Special("gammaln", lambda g, y, a: chain(g, digamma(a)))
betaln = _Special(
    "betaln",
    lambda g, y, a, b: chain(g, digamma(a) - digamma(a + b)),
    lambda g, y, a, b: chain(g, digamma(b) - digamma(a + b)),
)
erfcx = _Special("erfcx", lambda g, y, a: chain(g, 2.0 * a * y - _TWO_BY_ROOT_PI))
i0e = _Special("i0e", lambda g, y, a: chain(g, i1e(a) - BY_UFUNC[np.sign](a) * y))
i1e: Elementwise = _Special(
    "i1e", lambda g, y, a: chain(g, where(is_zero(a), 0.5, i0e(a) - y * (BY_UFUNC[np.sign](a) + 1.0 / a)))
)
i0 = _Special("i0", lambda g, y, a: chain(g, i1(a)))
i1: Elementwise = _Special("i1", lambda g, y, a: chain(g, where(is_zero(a), 0.5, i0(a) - y / a)))
_Special("gamma", lambda g, y, a: chain(g, y * digamma(a)))
_Special("loggamma", lambda g, y, a: chain(g, digamma(a)))
_Special(
    "beta",
    lambda g, y, a, b: chain(g, y * (digamma(a) - digamma(a + b))),
    lambda g, y, a, b: chain(g, y * (digamma(b) - digamma(a + b))),
)
_Special("logit", lambda g, y, a: chain_divide(g, a * (1.0 - a)))
_Special("cbrt", lambda g, y, a: chain_divide(g, 3.0 * (y * y)))
_Special("erf", lambda g, y, a: chain(g, _TWO_BY_ROOT_PI * exp(-(a * a))))
_Special("erfc", lambda g, y, a: chain(g, -_TWO_BY_ROOT_PI * exp(-(a * a))))
_Special("erfinv", lambda g, y, a: chain(g, exp(y * y) / _TWO_BY_ROOT_PI))
_Special("ndtr", lambda g, y, a: chain(g, _normal_density(a)))
_Special("ndtri", lambda g, y, a: chain_divide(g, _normal_density(y)))
# φ(a)/Φ(a) = √(2/π) / erfcx(−a/√2), which does not cancel in the far left tail.
_Special("log_ndtr", lambda g, y, a: chain(g, math.sqrt(2 / math.pi) / erfcx(a * -math.sqrt(0.5))))
_Special("ndtri_exp", lambda g, y, a: chain(g, math.sqrt(math.pi / 2) * erfcx(y * -math.sqrt(0.5))))
_Special("gammaincinv", _differenced(0), lambda g, y, a, p: chain_divide(g, _gamma_density(a, y)))
_Special("gammainccinv", _differenced(0), lambda g, y, a, p: -chain_divide(g, _gamma_density(a, y)))
_Special("betaincinv", _differenced(0), _differenced(1), lambda g, y, a, b, p: chain_divide(g, _beta_density(a, b, y)))
_Special("gammainc", _differenced(0), lambda g, y, a, x: chain(g, _gamma_density(a, x)))
_Special("gammaincc", _differenced(0), lambda g, y, a, x: -chain(g, _gamma_density(a, x)))
_Special("betainc", _differenced(0), _differenced(1), lambda g, y, a, b, x: chain(g, _beta_density(a, b, x)))
_Special("betaincc", _differenced(0), _differenced(1), lambda g, y, a, b, x: -chain(g, _beta_density(a, b, x)))
_Special("stdtr", _differenced(0), lambda g, y, df, x: chain(g, _t_density(df, x)))

BY_UFUNC[np.cbrt] = BY_UFUNC[special.cbrt]
