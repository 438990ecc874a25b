"""exp, log and their relatives as straight-line code, which vectorises where calls to libm do not.

exp and log are within 2 ulp, and right for NaN, infinities, zeros and subnormals.
"""

import functools
import math

from mcstat._engine.native.compiling import jit
from mcstat._engine.native.intrinsics import bits_of, from_bits, polynomial, select

_inlined = functools.partial(jit, forceinline=True)

# log 2 in two parts (Cody and Waite). The first ends in enough zero bits that k times it is exact.
_LOG_2_HEAD = float.fromhex("0x1.62e42fee00000p-1")
_LOG_2_TAIL = float.fromhex("0x1.a39ef35793c76p-33")
_LOG2_E = 1 / math.log(2)
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(2, 14))
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(1, 11))
_ROOT_HALF = math.sqrt(0.5)
_SMALLEST_NORMAL = 2.0**-1022


@_inlined
def exp(x: float) -> float:
    """exp(x) = 2^k · exp(r), with x = k·log 2 + r and |r| ≤ (log 2) / 2."""
    x = select(x > 710.0, 710.0, select(x < -746.0, -746.0, x))
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG_2_HEAD) - k * _LOG_2_TAIL
    near_one = 1.0 + (r + r * r * polynomial(r, _EXP_SERIES))
    # 2^k in two factors, since k can lie beyond the range of one exponent.
    power = bits_of(rounded) - bits_of(_ROUNDER)
    half = power >> 1
    return near_one * from_bits((half + 1023) << 52) * from_bits((power - half + 1023) << 52)


@_inlined
def log(x: float) -> float:
    """log(x) = k·log 2 + 2·atanh(s), with x = 2^k·(1 + f), √½ ≤ 1 + f < √2 and s = f / (2 + f)."""
    subnormal = x < _SMALLEST_NORMAL
    bits = bits_of(select(subnormal, x * 2.0**54, x))
    power = (bits - bits_of(_ROOT_HALF)) >> 52
    f = from_bits(bits - (power << 52)) - 1.0
    k = from_bits(bits_of(_ROUNDER) + power) - select(subnormal, _ROUNDER + 54.0, _ROUNDER)
    s = f / (2.0 + f)
    # 2s = f − s·f, so the leading term f is exact and only the small correction is rounded.
    correction = s * (f - s * s * polynomial(s * s, _ATANH_SERIES))
    result = k * _LOG_2_HEAD + (f - (correction - k * _LOG_2_TAIL))
    return select(x > 0.0, select(x == math.inf, x, result), select(x == 0.0, -math.inf, math.nan))


@_inlined
def log1p(x: float) -> float:
    """log(u) for the rounded u = 1 + x, plus a first-order correction for what the rounding lost."""
    u = 1.0 + x
    lost = (x - (u - 1.0)) / u
    return log(u) + select(lost == lost, lost, 0.0)


@_inlined
def expit(x: float) -> float:
    small = exp(-abs(x))
    return select(x < 0.0, small, 1.0) / (1.0 + small)


@_inlined
def logaddexp(a: float, b: float) -> float:
    gap = select(a == b, 0.0, abs(a - b))
    return select(a > b, a, b) + log1p(exp(-gap))
